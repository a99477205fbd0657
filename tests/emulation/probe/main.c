/* Chooses a check, and holds what the checks share. */
#include "probe.h"

static struct {
	const char *name;
	void (*run)(void);
} checks[64];
static unsigned int check_count, fiq_cpu;

void add_check(const char *name, void (*check)(void))
{
	HOLDS(check_count < COUNT(checks));
	checks[check_count].name = name;
	checks[check_count++].run = check;
}

void equal(long long found, long long wanted, const char *what, const char *file, int line)
{
	if (found == wanted)
		return;
	printf("%s:%d: %s is %lld, not %lld\n", file, line, what, found, wanted);
	exit(1);
}

struct device open_device(unsigned int channels)
{
	struct crankdaq_config config = { channels, EDGES, fiq_cpu, 0 };
	struct crankdaq_header *first;
	struct device device;
	char *ring;

	/* For writing too, or it would be the kernel that refused a writable mapping. */
	WORKS(device.fd = open(DEVICE, O_RDWR));
	WORKS(ASK(device, CONFIGURE, &config));
	WORKS(first = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, device.fd, 0));
	device.size = first->frames_offset + first->capacity * sizeof(struct crankdaq_frame);
	WORKS(ring = mmap(NULL, device.size, PROT_READ, MAP_SHARED, device.fd, 0));
	device.header = (void *)ring;
	device.frames = (void *)(ring + first->frames_offset);
	WORKS(munmap(first, PAGE));
	return device;
}

void close_device(struct device device)
{
	WORKS(munmap((void *)device.header, device.size));
	WORKS(close(device.fd));
}

void set_events(struct device device, unsigned int count, const uint16_t *angles)
{
	struct crankdaq_events events = { .count = count };

	memcpy(events.angles, angles, count * sizeof(*angles));
	WORKS(ASK(device, EVENTS, &events));
}

struct crankdaq_frame test_frame(unsigned int number)
{
	/* The driver must not use these three. */
	struct crankdaq_frame frame = { .time_us = 0xdead, .count = 0xbeef, .angle = 0xffff };
	uint32_t noise = number;

	frame.marks = (number % EDGES ? 0 : CRANKDAQ_MARK_INDEX) |
		      (number / EDGES % 2 ? 0 : CRANKDAQ_MARK_CAM);
	for (size_t i = 0; i < 18; i++) {
		noise = noise * 2654435761u + 12345;
		frame.samples[i] = noise >> 24;
	}
	return frame;
}

void load(struct device device, unsigned int count, unsigned int period_ns, unsigned int flags)
{
	struct crankdaq_frame *frames = calloc(count, sizeof(*frames));
	struct crankdaq_playback playback = { (uintptr_t)frames, count, period_ns, flags, 0 };

	for (unsigned int i = 0; i < count; i++)
		frames[i] = test_frame(i);
	WORKS(ASK(device, PLAYBACK, &playback));
	explicit_bzero(frames, count * sizeof(*frames));
	free(frames);
}

struct device open_running(void)
{
	struct device device = open_device(8);

	set_events(device, 2, (uint16_t[]){ 10, 55 });
	load(device, 2 * EDGES, PERIOD_NS, CRANKDAQ_PLAY_LOOP);
	WORKS(ASK(device, START, 0));
	await_frames(device, EDGES);
	return device;
}

struct crankdaq_counters counters(struct device device)
{
	struct crankdaq_counters found;

	WORKS(ASK(device, COUNTERS, &found));
	return found;
}

uint32_t head(struct device device)
{
	return __atomic_load_n(&device.header->head, __ATOMIC_ACQUIRE);
}

void await_frames(struct device device, unsigned int count)
{
	for (uint32_t first = head(device); head(device) - first < count;)
		usleep(2000);
}

void await_end(struct device device)
{
	while (counters(device).active)
		usleep(2000);
}

void expect_silence(struct device device)
{
	uint32_t before = head(device);

	usleep(200 * PERIOD_NS / 1000);
	EQUAL(head(device), before);
}

int main(int argc, char **argv)
{
	alarm(60);	/* ends a wait for what never comes, and leaves the guest to the next check */
	fiq_cpu = argc > 2 ? atoi(argv[2]) : 0;
	for (unsigned int i = 0; argc > 1 && i < check_count; i++) {
		if (!strcmp(argv[1], checks[i].name)) {
			checks[i].run();
			return 0;
		}
	}
	puts("usage: probe NAME [CPU]");
	return 2;
}
