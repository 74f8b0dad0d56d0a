/* Which misses a worker passes on when they come faster than it can take them. */
#include <stdio.h>

#include "dns/text.h"
#include "resolver/name_tree.h"
#include "support/unit.h"
#include "worker/internal.h"

enum {
	DEVICE_RING = 2048,
	RESOLVER_RING = 32768,
	/* The busiest zone is told from the others after this many of its names, at most. */
	SAMPLES_MOST = 20,
};

static struct worker worker;
static struct resolver_port port;
static struct packet_source source;
static struct name_tree tree;
static struct doorbell doorbell;
static VEC(struct pending *) waiting;

static void attach(unsigned backlog_max)
{
	doorbell_init(&doorbell);
	port.link.to_resolver = channel_new(RESOLVER_RING, &doorbell);
	source.backlog_max = backlog_max;
	worker.source = &source;
	worker.pressure.overflow = &tree;
	floods_add_spares(&worker, backlog_max);
}

static bool offer(const char *zone)
{
	static unsigned serial;
	char text[DNS_NAME_TEXT_MAX];
	uint8_t name[DNS_NAME_MAX];
	struct dns_question question;

	snprintf(text, sizeof(text), "n%u.%s", serial++, zone);
	ck_assert_int_ge(dns_name_parse(text, name), 0);
	dns_question_init(&question, name, DNS_TYPE_A, 0);

	bool is_taken = floods_may_queue(&worker, &port, &question);

	if (is_taken)
		VEC_PUSH(&waiting, floods_take_pending(&worker));
	return is_taken;
}

static void answer(unsigned count)
{
	while (count--) {
		struct pending *pending = waiting.items[--waiting.count];

		pending->request.resolution.answer = NULL;
		floods_give_back(&worker, pending);
	}
}

/** @return How many of @p count misses, in bursts of @p size, were passed on. */
static unsigned offer_bursts(unsigned count, unsigned size)
{
	unsigned taken = 0;

	for (unsigned i = 0; i < count; i++) {
		if (i % size == 0)
			floods_note_burst(&worker, size, size);
		taken += offer("dead.example");
	}
	return taken;
}

START_TEST(a_backlog_that_the_device_held_is_passed_on_whole)
{
	attach(DEVICE_RING);
	for (int stall = 0; stall < 5; stall++) {
		ck_assert_uint_eq(offer_bursts(DEVICE_RING, WORKER_BURST), DEVICE_RING);
		floods_note_burst(&worker, 0, 0);
		floods_add_spares(&worker, DEVICE_RING);
	}
}
END_TEST

START_TEST(a_worker_that_keeps_up_lets_any_number_wait)
{
	attach(DEVICE_RING);
	ck_assert_uint_eq(offer_bursts(20000, WORKER_BURST / 2), 20000);
}
END_TEST

START_TEST(a_worker_that_is_busy_with_hits_lets_any_number_wait)
{
	attach(DEVICE_RING);
	for (int i = 0; i < 20000; i++) {
		floods_note_burst(&worker, WORKER_BURST, WORKER_BURST / 2);
		ck_assert(offer("distant.example"));
	}
}
END_TEST

START_TEST(a_source_without_a_ring_is_never_swamped)
{
	attach(0);
	ck_assert_uint_eq(offer_bursts(20000, WORKER_BURST), 20000);
}
END_TEST

START_TEST(a_swamped_worker_drops_only_the_busiest_zone)
{
	attach(DEVICE_RING);

	unsigned taken = offer_bursts(10000, WORKER_BURST);

	ck_assert_uint_ge(taken, DEVICE_RING);
	ck_assert_uint_le(taken, DEVICE_RING + SAMPLES_MOST);
	for (int i = 0; i < 100; i++)
		ck_assert(offer("sound.example") && offer("example.org"));
}
END_TEST

START_TEST(names_that_share_only_their_top_level_are_not_dropped)
{
	attach(DEVICE_RING);
	for (int i = 0; i < 10000; i++) {
		floods_note_burst(&worker, WORKER_BURST, WORKER_BURST);
		ck_assert(offer(i % 2 ? "com" : "net"));
	}
}
END_TEST

START_TEST(it_is_swamped_until_a_quarter_is_answered)
{
	attach(DEVICE_RING);
	offer_bursts(20000, WORKER_BURST);
	floods_add_spares(&worker, DEVICE_RING);
	answer(DEVICE_RING / 4 - 1);
	ck_assert_uint_eq(offer_bursts(1000, 1), 0);
	answer(1);
	ck_assert_uint_eq(offer_bursts(1000, 1), 1000);
}
END_TEST

/* Or a busy zone behind a distant server would be dropped for good. */
START_TEST(or_until_it_has_kept_up_for_a_second)
{
	attach(DEVICE_RING);
	offer_bursts(20000, WORKER_BURST);
	worker.now += TICKS_PER_SECOND - 1;
	ck_assert_uint_eq(offer_bursts(1000, 1), 0);
	worker.now++;
	ck_assert_uint_eq(offer_bursts(10000, 1), 10000);
}
END_TEST

UNIT_SUITE("floods")
{
	tcase_add_test(tests, a_backlog_that_the_device_held_is_passed_on_whole);
	tcase_add_test(tests, a_worker_that_keeps_up_lets_any_number_wait);
	tcase_add_test(tests, a_worker_that_is_busy_with_hits_lets_any_number_wait);
	tcase_add_test(tests, a_source_without_a_ring_is_never_swamped);
	tcase_add_test(tests, a_swamped_worker_drops_only_the_busiest_zone);
	tcase_add_test(tests, names_that_share_only_their_top_level_are_not_dropped);
	tcase_add_test(tests, it_is_swamped_until_a_quarter_is_answered);
	tcase_add_test(tests, or_until_it_has_kept_up_for_a_second);
}
