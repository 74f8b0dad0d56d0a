/*
 * The loop makes no system call while it is busy, but for a look at its sockets and timers at short
 * intervals. On a CPU of its own it waits a moment for more work before it sleeps. On a worker's
 * CPU it lends itself to that worker for as long as work keeps coming (thread/loan.h).
 */
#include "server/resolver_thread.h"

#include <event2/event.h>
#include <stdio.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "config/config.h"
#include "policy/policy.h"
#include "upstream/socket_network.h"
#include "upstream/upstreams.h"

enum {
	EVENTS_INTERVAL_US = 100,
	SPIN_US = 50,
	/* It lends itself after this many turns with work, each soon after the last, or one that
	 * leaves work. */
	LEND_AFTER_TURNS = 4,
	LULL_US = 1000,
	LENT_TURNS_MAX = 4, /* For one of the host's, which may have gathered as many bursts. */
	LENT_US_MAX = 400,  /* After this it starts no more of them: frames are waiting. */
};

static void on_bell(UNUSED evutil_socket_t fd, UNUSED short what, void *doorbell)
{
	doorbell_silence(doorbell);
}

/* The timer exists only to make the event loop return. */
static void on_timer(UNUSED evutil_socket_t fd, UNUSED short what, UNUSED void *context)
{
}

static bool has_work(struct resolver_thread *thread)
{
	return resolver_has_work(thread->resolver) ||
	       (thread->path && thread->path->has_input(thread->path));
}

/* Replies come first: they make room, and their clients have waited longest. */
static void take_turn(struct resolver_thread *thread)
{
	uint64_t now_us = clock_hold();

	if (thread->path)
		thread->path->receive(thread->path);
	thread->due_us = now_us + resolver_poll(thread->resolver) * 1000ULL;
	clock_release();
	upstreams_flush(thread->upstreams);
}

static void run_events(struct resolver_thread *thread, int flags)
{
	event_base_loop(thread->base, EVLOOP_ONCE | flags);
	thread->events_due_us = clock_now_us() + EVENTS_INTERVAL_US;
}

static enum loan_turn take_lent_turn(struct loan *loan, uint64_t now_us)
{
	struct resolver_thread *thread = CONTAINER_OF(loan, struct resolver_thread, loan);
	bool works = has_work(thread), runs_events = now_us >= thread->events_due_us;

	if (works)
		thread->worked_us = now_us;
	else if (now_us > thread->worked_us + LULL_US)
		return LOAN_UNWANTED;
	if (runs_events)
		run_events(thread, EVLOOP_NONBLOCK);
	if (works || runs_events)
		take_turn(thread);
	for (unsigned turns = 1;
	     turns < LENT_TURNS_MAX && has_work(thread) && clock_now_us() < now_us + LENT_US_MAX;
	     turns++)
		take_turn(thread);
	return works ? LOAN_WORKED : LOAN_IDLE;
}

struct resolver_thread *resolver_thread_new(struct resolver_setup setup,
					    const struct exchanger_factory *stand_in,
					    struct datagram_path *path)
{
	static const struct config no_servers;
	struct resolver_thread *thread = xalloc_lines(sizeof(*thread));

	thread->base = event_base_new();
	if (!thread->base)
		abort();
	loan_init(&thread->loan, take_lent_turn);
	thread->path = path;
	thread->network = socket_network_new(thread->base, path);
	thread->upstreams = upstreams_new(
		thread->network, stand_in->make ? &no_servers : policy_config(setup.policy),
		setup.count);
	thread->stand_in = stand_in->make ? stand_in->make(stand_in->context, thread->base) : NULL;
	thread->release_stand_in = stand_in->release;
	setup.exchanger =
		thread->stand_in ? thread->stand_in : upstreams_exchanger(thread->upstreams);
	setup.clock = clock_held_ms;
	thread->resolver = resolver_new(&setup);

	struct doorbell *doorbell = resolver_doorbell(thread->resolver);

	if (path)
		path->doorbell = doorbell;
	thread->bell =
		event_new(thread->base, doorbell->fd, EV_READ | EV_PERSIST, on_bell, doorbell);
	thread->timer = evtimer_new(thread->base, on_timer, NULL);
	event_add(thread->bell, NULL);
	return thread;
}

static void sleep_until_due(struct resolver_thread *thread, uint64_t now_us)
{
	struct doorbell *doorbell = resolver_doorbell(thread->resolver);
	uint64_t wait_us = thread->due_us - now_us;

	doorbell_arm(doorbell);
	if (!has_work(thread)) {
		evtimer_add(thread->timer, (&(struct timeval){ (time_t)(wait_us / 1000000),
							       (suseconds_t)(wait_us % 1000000) }));
		run_events(thread, 0);
	}
	doorbell_disarm(doorbell);
}

static void *run(void *argument)
{
	struct resolver_thread *thread = argument;

	for (unsigned busy_turns = 0; !thread->stopping;) {
		bool works = has_work(thread);

		take_turn(thread);

		uint64_t now_us = clock_now_us();

		if (works) {
			busy_turns = now_us < thread->worked_us + LULL_US ? busy_turns + 1 : 0;
			thread->worked_us = now_us;
		}
		if (busy_turns == LEND_AFTER_TURNS || (works && has_work(thread))) {
			busy_turns = 0;
			if (loan_lend(&thread->loan))
				continue;
		}
		if (now_us >= thread->events_due_us)
			run_events(thread, EVLOOP_NONBLOCK);
		else if (now_us < thread->due_us &&
			 !(thread->spins && now_us < thread->worked_us + SPIN_US))
			sleep_until_due(thread, now_us);
	}
	return NULL;
}

int resolver_thread_start(struct resolver_thread *thread, unsigned index, struct error *error)
{
	char name[32];

	/* So that the stats show the restored state from the moment the server is ready. */
	resolver_poll(thread->resolver);
	errno = pthread_create(&thread->thread, NULL, run, thread);
	if (errno)
		return error_errno(error, "cannot start a resolver thread");
	snprintf(name, sizeof(name), "resolver-%u", index);
	pthread_setname_np(thread->thread, name);
	thread->is_running = true;
	return 0;
}

void resolver_thread_stop(struct resolver_thread *thread)
{
	if (!thread->is_running)
		return;
	thread->stopping = true;
	doorbell_ring_always(resolver_doorbell(thread->resolver));
	pthread_join(thread->thread, NULL);
	thread->is_running = false;
}

void resolver_thread_free(struct resolver_thread *thread)
{
	event_free(thread->bell);
	event_free(thread->timer);
	resolver_free(thread->resolver);
	if (thread->stand_in)
		thread->release_stand_in(thread->stand_in);
	upstreams_free(thread->upstreams);
	socket_network_free(thread->network);
	event_base_free(thread->base);
	free(thread);
}
