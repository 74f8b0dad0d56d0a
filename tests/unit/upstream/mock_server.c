#include "upstream/mock_server.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <unistd.h>

#include "support/unit.h"

static void handle(const struct mock_request *request)
{
	VEC_PUSH(&request->server->requests, *request);
	if (request->server->handler)
		request->server->handler(request);
}

static void on_datagram(evutil_socket_t fd, short what UNUSED, void *server)
{
	for (;;) {
		struct mock_request request = { .server = server };
		struct sockaddr_storage from;
		socklen_t from_size = sizeof(from);
		ssize_t size = recvfrom(fd, request.message, sizeof(request.message), 0,
					(struct sockaddr *)&from, &from_size);

		if (size < 0)
			return;
		request.size = (size_t)size;
		request.source = endpoint_from_sockaddr((struct sockaddr *)&from);
		handle(&request);
	}
}

static void on_stream_event(struct bufferevent *connection, short what UNUSED, void *argument)
{
	struct mock_server *server = argument;

	VEC_FOREACH(known, &server->connections)
		if (*known == connection)
			*known = NULL;
	bufferevent_free(connection);
}

static void on_stream_input(struct bufferevent *connection, void *server)
{
	struct evbuffer *input = bufferevent_get_input(connection);
	uint8_t length[2];

	while (evbuffer_copyout(input, length, 2) == 2 &&
	       evbuffer_get_length(input) >= 2U + load_be16(length)) {
		struct mock_request request = { server, connection, .size = load_be16(length) };

		ck_assert_uint_le(request.size, sizeof(request.message));
		evbuffer_drain(input, 2);
		evbuffer_remove(input, request.message, request.size);
		if (bufferevent_get_enabled(connection) & EV_WRITE)
			handle(&request);
	}
}

static void on_accept(struct evconnlistener *listener, evutil_socket_t fd,
		      struct sockaddr *from UNUSED, int from_size UNUSED, void *argument)
{
	struct mock_server *server = argument;
	struct bufferevent *connection = bufferevent_socket_new(evconnlistener_get_base(listener),
								fd, BEV_OPT_CLOSE_ON_FREE);

	VEC_PUSH(&server->connections, connection);
	bufferevent_setcb(connection, on_stream_input, NULL, on_stream_event, server);
	bufferevent_enable(connection, EV_READ | EV_WRITE);
}

static bool listen_on(struct mock_server *server, struct event_base *base, struct endpoint endpoint)
{
	struct sockaddr_storage storage;
	struct sockaddr *address = (struct sockaddr *)&storage;
	socklen_t size = endpoint_to_sockaddr(&endpoint, &storage);
	int fd = socket(address->sa_family, SOCK_DGRAM | SOCK_NONBLOCK, 0);

	ck_assert_int_eq(bind(fd, address, size), 0);
	ck_assert_int_eq(getsockname(fd, address, &size), 0);
	server->listener = evconnlistener_new_bind(base, on_accept, server,
						   LEV_OPT_CLOSE_ON_FREE | LEV_OPT_REUSEABLE, -1,
						   address, (int)size);
	if (!server->listener) {
		close(fd);
		return false;
	}
	endpoint = endpoint_from_sockaddr(address);
	endpoint_format(&endpoint, server->endpoint);
	server->port = endpoint.port;
	server->datagrams = event_new(base, fd, EV_READ | EV_PERSIST, on_datagram, server);
	event_add(server->datagrams, NULL);
	return true;
}

struct mock_server *mock_server_new(struct event_base *base, const char *address, uint16_t port)
{
	struct mock_server *server = xcalloc(1, sizeof(*server));
	struct endpoint endpoint = { .port = port };

	*server = (struct mock_server){ mock_answer, "192.0.2.1", .ttl = 60 };
	ck_assert_int_eq(ip_parse(address, &endpoint.address), 0);
	while (!listen_on(server, base, endpoint))
		ck_assert_msg(port == 0, "TCP port %u is taken", port);
	return server;
}

void mock_server_free(struct mock_server *server)
{
	int fd = event_get_fd(server->datagrams);

	event_free(server->datagrams);
	close(fd);
	evconnlistener_free(server->listener);
	VEC_FOREACH(connection, &server->connections)
		if (*connection)
			bufferevent_free(*connection);
	VEC_FREE(&server->connections);
	VEC_FREE(&server->requests);
	free(server);
}

static void add_address(struct mock_reply *reply, const char *text, uint32_t ttl)
{
	uint8_t record[16] = { 0xc0, DNS_HEADER_SIZE, 0, DNS_TYPE_A, 0, DNS_CLASS_IN, [11] = 4 };
	struct ip address;

	ck_assert_int_eq(ip_parse(text, &address), 0);
	store_be32(record + 6, ttl);
	memcpy(record + 12, ip_wire(&address), 4);
	memcpy(reply->message + reply->size, record, sizeof(record));
	reply->size += sizeof(record);
	reply->message[DNS_AT_ANCOUNT + 1]++;
}

struct mock_reply mock_reply_to(const struct mock_request *request)
{
	const struct mock_server *server = request->server;
	size_t type_at = DNS_HEADER_SIZE + dns_name_size(request->message + DNS_HEADER_SIZE);
	struct mock_reply reply = { .size = type_at + 4 };

	memcpy(reply.message, request->message, reply.size);
	store_be16(reply.message + DNS_AT_FLAGS, DNS_FLAG_QR | DNS_FLAG_RA | server->rcode);
	store_be16(reply.message + DNS_AT_ARCOUNT, 0);
	if (server->rcode != DNS_NOERROR || load_be16(request->message + type_at) != DNS_TYPE_A)
		return reply;
	char *words = xstrdup(server->addresses);

	for (char *rest = words; rest;)
		add_address(&reply, strsep(&rest, " "), server->ttl);
	free(words);
	return reply;
}

void mock_send_from(const struct mock_server *sender, const struct mock_request *request,
		    const struct mock_reply *reply)
{
	struct sockaddr_storage to;
	socklen_t to_size = endpoint_to_sockaddr(&request->source, &to);

	ck_assert_int_eq(sendto(event_get_fd(sender->datagrams), reply->message, reply->size, 0,
				(struct sockaddr *)&to, to_size),
			 (ssize_t)reply->size);
}

void mock_send(const struct mock_request *request, const struct mock_reply *reply)
{
	uint8_t length[2];

	if (!request->connection) {
		mock_send_from(request->server, request, reply);
		return;
	}
	store_be16(length, (uint16_t)reply->size);
	bufferevent_write(request->connection, length, sizeof(length));
	bufferevent_write(request->connection, reply->message, reply->size);
}

void mock_answer(const struct mock_request *request)
{
	struct mock_reply reply = mock_reply_to(request);

	mock_send(request, &reply);
}

void mock_hang_up(const struct mock_request *request)
{
	struct evbuffer *output = bufferevent_get_output(request->connection);
	int fd = bufferevent_getfd(request->connection);
	size_t size = evbuffer_get_length(output);

	ck_assert_int_eq(write(fd, evbuffer_pullup(output, -1), size), (ssize_t)size);
	bufferevent_disable(request->connection, EV_WRITE);
	shutdown(fd, SHUT_WR);
}

bool mock_has_edns(const struct mock_request *request)
{
	return load_be16(request->message + DNS_AT_ARCOUNT) == 1;
}
