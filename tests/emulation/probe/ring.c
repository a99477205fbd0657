/* What reaches the ring, and how it may be mapped. */
#include "probe.h"

#include <time.h>

static uint32_t now_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000ull + now.tv_nsec / 1000;
}

void play_and_compare(struct device device, unsigned int count, unsigned int lap,
		      unsigned int period_ns)
{
	uint32_t capacity = device.header->capacity, start = head(device);
	struct crankdaq_frame first = { 0 };

	WORKS(ASK(device, START, 0));
	for (unsigned int i = 0; i < count; i++) {
		struct crankdaq_frame wanted = test_frame(i % lap), found;

		while (head(device) - start == i)
			usleep(5000);
		found = device.frames[(start + i) % capacity];
		__atomic_thread_fence(__ATOMIC_ACQUIRE);
		HOLDS(head(device) - (start + i) < capacity);
		if (!i)
			first = found;
		EQUAL(memcmp(found.samples, wanted.samples, sizeof(found.samples)), 0);
		EQUAL(found.marks, wanted.marks);
		EQUAL(found.angle, i % EDGES);
		EQUAL(found.count - first.count, i);
		EQUAL(found.time_us - first.time_us, (uint64_t)i * period_ns / 1000);
	}
}

CHECK(header_describes_the_ring)
{
	for (unsigned int channels = 4; channels <= 8; channels += 4) {
		struct device device = open_device(channels);

		EQUAL(device.header->magic, CRANKDAQ_MAGIC);
		EQUAL(device.header->version, CRANKDAQ_VERSION);
		EQUAL(device.header->channels, channels);
		EQUAL(device.header->edges_per_turn, EDGES);
		EQUAL(__builtin_popcount(device.header->capacity), 1);
		HOLDS(device.header->frames_offset >= sizeof(*device.header));
		close_device(device);
	}
}

CHECK(playback_fills_the_ring_once)
{
	struct device device = open_device(8);
	uint32_t start = head(device);

	load(device, 500, PERIOD_NS, 0);
	play_and_compare(device, 500, 500, PERIOD_NS);
	await_end(device);
	expect_silence(device);
	EQUAL(head(device) - start, 500);
	EQUAL(counters(device).edges, 500);
	EQUAL(counters(device).frames, 500);
	EQUAL(counters(device).events, 0);
	EQUAL(counters(device).overruns, 0);
	GIVES(EBUSY, ASK(device, START, 0));
	WORKS(ASK(device, STOP, 0));
}

/* The period is no whole number of microseconds, so a rounding error would add up. */
CHECK(looped_playback_wraps_the_ring)
{
	struct device device = open_device(8);

	load(device, 14 * EDGES, 66667, CRANKDAQ_PLAY_LOOP);
	play_and_compare(device, device.header->capacity + 1000, 14 * EDGES, 66667);
}

CHECK(a_second_start_plays_and_counts_afresh)
{
	struct device device = open_device(8);

	load(device, 200, PERIOD_NS, 0);
	for (int run = 0; run < 2; run++) {
		play_and_compare(device, 200, 200, PERIOD_NS);
		await_end(device);
		WORKS(ASK(device, STOP, 0));
		EQUAL(counters(device).frames, 200);
	}
}

/* The margin is for the offset's own error. How late the frame comes does not matter. */
CHECK(stamps_are_on_the_monotonic_clock)
{
	struct device device = open_device(8);
	uint32_t before_us, stamp_us, start = head(device), margin_us = 20000;

	load(device, 1, PERIOD_NS, 0);
	before_us = now_us();
	WORKS(ASK(device, START, 0));
	await_end(device);
	stamp_us = device.frames[start % device.header->capacity].time_us +
		   device.header->clock_offset_us;
	HOLDS(stamp_us - before_us + margin_us <= now_us() - before_us + 2 * margin_us);
}

CHECK(stop_ends_the_frames)
{
	struct device device = open_running();

	EQUAL(counters(device).active, 1);
	WORKS(ASK(device, STOP, 0));
	EQUAL(counters(device).active, 0);
	expect_silence(device);
}

/* The timer is due again before the handler returns, and must still leave time for STOP. */
CHECK(the_shortest_period_can_be_stopped)
{
	struct device device = open_device(8);

	load(device, 2 * EDGES, CRANKDAQ_MIN_PERIOD_NS, CRANKDAQ_PLAY_LOOP);
	WORKS(ASK(device, START, 0));
	await_frames(device, 1000);
	WORKS(ASK(device, STOP, 0));
	expect_silence(device);
}

/* A new process has new page tables, which may lack the kernel's later mappings. */
CHECK(new_processes_do_not_fault_the_handler)
{
	struct device device = open_running();

	for (int i = 0; i < 40; i++) {
		int status;

		if (!fork()) {
			execl("/bin/busybox", "true", NULL);
			_exit(1);
		}
		WORKS(wait(&status));
		EQUAL(status, 0);
	}
	await_frames(device, EDGES);
}

CHECK(a_writable_mapping_is_refused)
{
	struct device device = open_device(8);

	HOLDS(mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, device.fd, 0) == MAP_FAILED);
}

CHECK(a_mapping_cannot_be_made_writable)
{
	struct device device = open_device(8);

	GIVES(EACCES, mprotect((void *)device.header, PAGE, PROT_READ | PROT_WRITE));
}

CHECK(a_mapping_past_the_ring_is_refused)
{
	struct device device = open_device(8);

	HOLDS(mmap(NULL, device.size + PAGE, PROT_READ, MAP_SHARED, device.fd, 0) == MAP_FAILED);
	GIVES(EFAULT, mremap((void *)device.header, device.size, 2 * device.size, MREMAP_MAYMOVE));
}

CHECK(a_mapping_at_an_offset_is_refused)
{
	struct device device = open_device(8);

	GIVES(EINVAL, mmap(NULL, PAGE, PROT_READ, MAP_SHARED, device.fd, PAGE));
}
