#include "rig.h"

static void send_query(int fd, uint16_t id, enum order order)
{
	uint8_t query[QUERY_SIZE];

	make_query(query, id, order, 0);
	rig_send(fd, query, sizeof(query));
}

/* The socket is connected, so a reply from another address never arrives. */
static uint16_t receive_field(int fd, size_t offset)
{
	uint8_t reply[QUERY_SIZE];

	rig_receive(fd, reply, sizeof(reply));
	return load_be16(reply + offset);
}

static const struct {
	const char *lines, *destination;
} routes[] = {
	{ "bind 127.0.0.1:PORT -name it", "127.0.0.1" },
	{ "bind [::1]:PORT -name it", "::1" },
	{ "bind 0.0.0.0:PORT -name it", "127.0.0.7" },
	{ "bind :PORT -name it", "127.0.0.7" },
	{ "bind :PORT -name it", "::1" },
	{ "bind 127.0.0.7:PORT -name it\nbind :PORT", "127.0.0.7" },
	{ "bind 127.0.0.7:PORT\nbind :PORT -name it", "127.0.0.8" },
	{ "bind 127.0.0.7:PORT -name it\nbind 0.0.0.0:PORT\nbind [::]:PORT", "127.0.0.7" },
	{ "bind 127.0.0.7:PORT\nbind 0.0.0.0:PORT -name it\nbind [::]:PORT", "127.0.0.8" },
	{ "bind 127.0.0.7:PORT\nbind 0.0.0.0:PORT\nbind [::]:PORT -name it", "::1" },
	{ "bind 127.0.0.7:PORT -name it\nbind :PORT@lo", "127.0.0.7" },
};

START_TEST(replies_come_from_the_address_and_listener_that_was_asked)
{
	rig_start(routes[_i].lines);

	int fd = rig_connect(SOCK_DGRAM, NULL, routes[_i].destination);

	send_query(fd, 1, ORDER_HOLD);
	send_query(fd, 2, ORDER_ANSWER);
	ck_assert_uint_eq(receive_field(fd, AT_LISTENER), rig.named);
	fake_worker_release(&rig.worker);
	ck_assert_uint_eq(receive_field(fd, DNS_AT_ID), 1);
}
END_TEST

START_TEST(late_replies_for_several_sockets_and_bursts_all_arrive)
{
	rig_start("bind 127.0.0.1:PORT\nbind [::1]:PORT");

	int fds[] = { rig_connect(SOCK_DGRAM, NULL, "127.0.0.1"),
		      rig_connect(SOCK_DGRAM, NULL, "::1") };

	for (uint16_t id = 0; id < 200; id++)
		send_query(fds[id % 2], id, ORDER_HOLD);
	TURN_UNTIL(COUNTED(queries) == 200);
	fake_worker_release(&rig.worker);
	for (int id = 199; id >= 0; id--)
		ck_assert_uint_eq(receive_field(fds[id % 2], DNS_AT_ID), id);
	ck_assert_uint_eq(COUNTED(dropped_tx_full), 0);
}
END_TEST

START_TEST(empty_huge_and_dropped_datagrams_get_no_reply)
{
	static uint8_t huge[65507] = { [AT_ORDER] = ORDER_DROP };

	rig_start("bind 127.0.0.1:PORT");

	int fd = rig_connect(SOCK_DGRAM, NULL, "127.0.0.1");

	rig_send(fd, "", 0);
	rig_send(fd, huge, sizeof(huge));
	send_query(fd, 9, ORDER_ANSWER);
	ck_assert_uint_eq(receive_field(fd, DNS_AT_ID), 9);
	ck_assert_uint_eq(COUNTED(queries), 3);
}
END_TEST

START_TEST(what_a_full_socket_loses_is_counted)
{
	int small = 4096;

	rig_start("bind 127.0.0.1:PORT");
	setsockopt(rig.sockets.items[0].fd, SOL_SOCKET, SO_RCVBUF, &small, sizeof(small));

	int fd = rig_connect(SOCK_DGRAM, NULL, "127.0.0.1");

	for (uint16_t id = 0; id < 100; id++)
		send_query(fd, id, ORDER_DROP);
	rig_pass(0);
	send_query(fd, 100, ORDER_ANSWER); /* The count comes with the next datagram. */
	ck_assert_uint_eq(receive_field(fd, DNS_AT_ID), 100);
	ck_assert_uint_gt(COUNTED(dropped_socket_full), 0);
	ck_assert_uint_eq(COUNTED(dropped_socket_full) + COUNTED(queries), 101);
}
END_TEST

UNIT_SUITE("udp")
{
	tcase_add_checked_fixture(tests, NULL, rig_stop);
	tcase_add_loop_test(tests, replies_come_from_the_address_and_listener_that_was_asked, 0,
			    ARRAY_SIZE(routes));
	tcase_add_test(tests, late_replies_for_several_sockets_and_bursts_all_arrive);
	tcase_add_test(tests, empty_huge_and_dropped_datagrams_get_no_reply);
	tcase_add_test(tests, what_a_full_socket_loses_is_counted);
}
