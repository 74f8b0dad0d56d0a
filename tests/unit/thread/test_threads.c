#include <poll.h>
#include <pthread.h>

#include "support/unit.h"
#include "thread/channel.h"
#include "thread/mailbox.h"

enum {
	MESSAGES = 20000
};

static char marks[MESSAGES];

struct receiver {
	struct doorbell doorbell;
	struct mailbox mailbox;
	struct channel *channel;
	size_t received, out_of_order;
	bool stop;
};

/* Sleeps without a timeout, so a lost wake-up hangs the test. */
static void *receive(void *argument)
{
	struct receiver *receiver = argument;

	while (!receiver->stop) {
		void *message;

		doorbell_arm(&receiver->doorbell);
		if (channel_is_empty(receiver->channel) && !mailbox_has_work(&receiver->mailbox))
			poll(&(struct pollfd){ receiver->doorbell.fd, POLLIN, 0 }, 1, -1);
		doorbell_disarm(&receiver->doorbell);
		doorbell_silence(&receiver->doorbell);
		while (channel_receive(receiver->channel, &message, 1))
			receiver->out_of_order += message != &marks[receiver->received++];
		mailbox_run(&receiver->mailbox, receiver);
	}
	return NULL;
}

static bool stop_once_all_came(void *owner, void *steps)
{
	struct receiver *receiver = owner;

	receiver->stop = ++*(unsigned *)steps >= 3 && receiver->received == MESSAGES;
	return receiver->stop;
}

START_TEST(a_small_ring_loses_and_reorders_nothing)
{
	static struct receiver receiver;
	unsigned steps = 0;
	pthread_t thread;

	doorbell_init(&receiver.doorbell);
	mailbox_init(&receiver.mailbox, &receiver.doorbell);
	receiver.channel = channel_new(256, &receiver.doorbell);
	for (size_t i = 0; i < 255; i++) {
		ck_assert(!channel_is_full(receiver.channel));
		channel_send(receiver.channel, &marks[i]);
	}
	ck_assert(channel_is_full(receiver.channel));
	pthread_create(&thread, NULL, receive, &receiver);
	for (size_t i = 255; i < MESSAGES; i++) {
		channel_send(receiver.channel, &marks[i]);
		if (unit_below(20) == 0)
			channel_flush(receiver.channel);
	}
	while (!channel_flush(receiver.channel))
		sched_yield();
	mailbox_call(&receiver.mailbox, stop_once_all_came, &steps);
	pthread_join(thread, NULL);
	ck_assert_uint_eq(receiver.out_of_order, 0);
	ck_assert_uint_ge(steps, 3);
}
END_TEST

UNIT_SUITE("channel and mailbox")
{
	tcase_add_test(tests, a_small_ring_loses_and_reorders_nothing);
}
