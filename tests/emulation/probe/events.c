/* The three ways to wait for a crank event. */
#include "probe.h"

static const uint16_t angles[] = { 37, 0, EDGES - 1 };

static bool is_readable(struct device device, int timeout_ms)
{
	struct pollfd wanted = { .fd = device.fd, .events = POLLIN };

	WORKS(poll(&wanted, 1, timeout_ms));
	return wanted.revents & POLLIN;
}

static bool take_sigio(bool wait)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGIO);
	return sigtimedwait(&set, NULL, wait ? NULL : &(struct timespec){ 0 }) == SIGIO;
}

static uint32_t read_count(struct device device)
{
	uint32_t count;

	EQUAL(read(device.fd, &count, sizeof(count)), sizeof(count));
	return count;
}

static void ask_for_sigio(struct device device)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGIO);
	WORKS(sigprocmask(SIG_BLOCK, &set, NULL));
	WORKS(fcntl(device.fd, F_SETOWN, getpid()));
	WORKS(fcntl(device.fd, F_SETFL, O_ASYNC));
}

/*
 * Playback that ends one frame short of an angle must be silent, and one frame more must wake.
 * That shows the angle without a clock.
 */
static void wakes_at_each_angle(struct device device, bool (*woken)(struct device, bool wait))
{
	for (size_t i = 0; i < COUNT(angles); i++) {
		set_events(device, 1, &angles[i]);
		if (angles[i]) {
			load(device, angles[i], PERIOD_NS, 0);
			WORKS(ASK(device, START, 0));
			await_end(device);
			expect_silence(device);
			HOLDS(!woken(device, false));
			WORKS(ASK(device, STOP, 0));
		}
		load(device, angles[i] + 1, PERIOD_NS, 0);
		WORKS(ASK(device, START, 0));
		HOLDS(woken(device, true));
		EQUAL(device.frames[(head(device) - 1) % device.header->capacity].angle, angles[i]);
		HOLDS(!woken(device, false));
		WORKS(ASK(device, STOP, 0));
	}
}

static bool by_poll(struct device device, bool wait)
{
	return is_readable(device, wait ? -1 : 0) && read_count(device) == 1;
}

static bool by_read(struct device device, bool wait)
{
	uint32_t count;

	WORKS(fcntl(device.fd, F_SETFL, wait ? 0 : O_NONBLOCK));
	if (wait)
		return read_count(device) == 1;
	GIVES(EAGAIN, read(device.fd, &count, sizeof(count)));
	return false;
}

static bool by_signal(struct device device, bool wait)
{
	(void)device;
	return take_sigio(wait);
}

CHECK(poll_wakes_at_the_angle)
{
	wakes_at_each_angle(open_device(8), by_poll);
}

CHECK(read_wakes_at_the_angle)
{
	wakes_at_each_angle(open_device(8), by_read);
}

CHECK(sigio_comes_at_the_angle)
{
	struct device device = open_device(8);

	ask_for_sigio(device);
	wakes_at_each_angle(device, by_signal);
}

CHECK(every_event_of_every_turn_is_counted)
{
	struct device device = open_device(8);
	uint16_t most[CRANKDAQ_MAX_EVENTS];

	for (size_t i = 0; i < COUNT(most); i++)
		most[i] = EDGES - 1 - i;
	set_events(device, COUNT(most), most);
	load(device, 5 * EDGES, PERIOD_NS, 0);
	WORKS(ASK(device, START, 0));
	while (read_count(device) < 5 * COUNT(most))
		;
	await_end(device);
	EQUAL(counters(device).events, 5 * COUNT(most));
}

CHECK(a_bad_read_is_refused)
{
	struct device device = open_running();
	void *volatile nowhere = NULL;
	char small[3];

	GIVES(EINVAL, read(device.fd, small, sizeof(small)));
	GIVES(EFAULT, read(device.fd, nowhere, 4));
}

static void ignore(int number)
{
	(void)number;
}

CHECK(a_signal_interrupts_a_read)
{
	struct device device = open_device(8);
	uint32_t count;

	WORKS(sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = ignore }, NULL));
	if (!fork()) {
		close_device(device);
		for (pid_t reader = getppid(); reader != 1 && !kill(reader, SIGUSR1);)
			usleep(20000);
		_exit(0);
	}
	GIVES(EINTR, read(device.fd, &count, sizeof(count)));
}
