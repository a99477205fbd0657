/* Preloaded into tests/support/probe.py: counts one thread's allocations, and holds the GIL. */
#define _GNU_SOURCE
#include <signal.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

void *__libc_malloc(size_t);
void *__libc_calloc(size_t, size_t);
void *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t);

volatile int watched_thread, allocations;

static void *noted(void *memory)
{
	if (watched_thread && syscall(SYS_gettid) == watched_thread)
		allocations++;
	return memory;
}

void *malloc(size_t size) { return noted(__libc_malloc(size)); }
void *calloc(size_t count, size_t size) { return noted(__libc_calloc(count, size)); }
void *realloc(void *old, size_t size) { return noted(__libc_realloc(old, size)); }
void *aligned_alloc(size_t unit, size_t size) { return noted(__libc_memalign(unit, size)); }

int posix_memalign(void **memory, size_t unit, size_t size)
{
	return !(*memory = aligned_alloc(unit, size));
}

/* Publishes the frames up to `head` and wakes the loop. Returns 1 once it has read them all. */
int serve(int thread, uint32_t *ring_head, uint32_t head, uint32_t *tail)
{
	__atomic_store_n(ring_head, head, __ATOMIC_RELEASE);
	syscall(SYS_tgkill, getpid(), thread, SIGIO);
	for (int tries = 0; tries < 200000; tries++) {
		if (__atomic_load_n(tail, __ATOMIC_ACQUIRE) == head)
			return 1;
		usleep(100);
	}
	return 0;
}
