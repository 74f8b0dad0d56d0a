/*
 * Carries UDP queries and TCP connections from an address in one network namespace to an address
 * in another. With it scripts/run keeps the resolver in a namespace, yet reachable on the host's
 * loopback and able to reach an upstream, with no change to the host's routes or firewall.
 */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/listener.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/error.h"
#include "base/ip.h"

#define REPLY_WAIT_SECONDS 10

struct address {
	struct sockaddr_storage storage;
	socklen_t size;
};

struct relay {
	struct event_base *events;
	struct address target;
	int udp;
	uint8_t datagram[UINT16_MAX];
};

struct pending_query {
	struct relay *relay;
	struct address client;
};

static struct sockaddr *as_sockaddr(struct address *address)
{
	return (struct sockaddr *)&address->storage;
}

static void on_reply(int fd, UNUSED short what, void *context)
{
	struct pending_query *query = context;
	struct relay *relay = query->relay;
	ssize_t size = recv(fd, relay->datagram, sizeof(relay->datagram), MSG_DONTWAIT);

	if (size >= 0)
		sendto(relay->udp, relay->datagram, size, 0, as_sockaddr(&query->client),
		       query->client.size);
	close(fd);
	free(query);
}

/* Each query leaves from a socket of its own, which keeps source ports unpredictable. */
static void on_query(int udp, UNUSED short what, void *context)
{
	struct relay *relay = context;
	struct pending_query *query = xcalloc(1, sizeof(*query));

	query->relay = relay;
	query->client.size = sizeof(query->client.storage);

	ssize_t size = recvfrom(udp, relay->datagram, sizeof(relay->datagram), MSG_DONTWAIT,
				as_sockaddr(&query->client), &query->client.size);
	int fd = socket(relay->target.storage.ss_family, SOCK_DGRAM, 0);

	if (size >= 0 && fd >= 0 &&
	    connect(fd, as_sockaddr(&relay->target), relay->target.size) == 0 &&
	    send(fd, relay->datagram, size, 0) == size &&
	    event_base_once(relay->events, fd, EV_READ, on_reply, query,
			    &(struct timeval){ .tv_sec = REPLY_WAIT_SECONDS }) == 0)
		return;
	if (fd >= 0)
		close(fd);
	free(query);
}

static void on_stream_data(struct bufferevent *stream, void *other)
{
	bufferevent_write_buffer(other, bufferevent_get_input(stream));
}

static bool is_drained(struct bufferevent *stream)
{
	return evbuffer_get_length(bufferevent_get_output(stream)) == 0;
}

static bool is_reading(struct bufferevent *stream)
{
	return bufferevent_get_enabled(stream) & EV_READ;
}

static void close_streams(struct bufferevent *stream, struct bufferevent *other)
{
	bufferevent_free(stream);
	bufferevent_free(other);
}

/* Passes the end of @p source's input on to @p sink once all before it has been sent. */
static void on_stream_drained(struct bufferevent *sink, void *source)
{
	if (is_reading(source) || !is_drained(sink))
		return;
	shutdown(bufferevent_getfd(sink), SHUT_WR);
	if (!is_reading(sink) && is_drained(source))
		close_streams(sink, source);
}

static void on_stream_event(struct bufferevent *stream, short what, void *other)
{
	if (what & BEV_EVENT_ERROR)
		close_streams(stream, other);
	else if (what & BEV_EVENT_EOF)
		on_stream_drained(other, stream);
}

static void on_connection(UNUSED struct evconnlistener *listener, int fd,
			  UNUSED struct sockaddr *from, UNUSED int from_size, void *context)
{
	struct relay *relay = context;
	struct bufferevent *ends[] = {
		bufferevent_socket_new(relay->events, fd, BEV_OPT_CLOSE_ON_FREE),
		bufferevent_socket_new(relay->events, -1, BEV_OPT_CLOSE_ON_FREE),
	};

	if (bufferevent_socket_connect(ends[1], as_sockaddr(&relay->target),
				       (int)relay->target.size) < 0) {
		close_streams(ends[0], ends[1]);
		return;
	}
	for (int i = 0; i < 2; i++) {
		bufferevent_setcb(ends[i], on_stream_data, on_stream_drained, on_stream_event,
				  ends[!i]);
		bufferevent_enable(ends[i], EV_READ);
	}
}

/* Moves into the namespace at @p path, and parses the address that is meant there. */
static int enter(const char *path, const char *text, struct address *address, struct error *error)
{
	struct endpoint endpoint;
	int fd = open(path, O_RDONLY);

	if (fd < 0 || setns(fd, CLONE_NEWNET) < 0)
		return error_errno(error, "cannot enter %s", path);
	close(fd);
	if (endpoint_parse(text, 53, &endpoint) < 0)
		return error_set(error, -EINVAL, "%s is not an address", text);
	address->size = endpoint_to_sockaddr(&endpoint, &address->storage);
	return 0;
}

static int listen_in(struct relay *relay, const char *path, const char *text, struct error *error)
{
	struct address address = { 0 };
	int result = enter(path, text, &address, error);

	if (result < 0)
		return result;
	/* An mDNS daemon may hold UDP port 5353 on the wildcard address. */
	relay->udp = socket(address.storage.ss_family, SOCK_DGRAM, 0);
	if (relay->udp < 0 || evutil_make_listen_socket_reuseable(relay->udp) < 0 ||
	    bind(relay->udp, as_sockaddr(&address), address.size) < 0 ||
	    !evconnlistener_new_bind(relay->events, on_connection, relay, LEV_OPT_REUSEABLE, -1,
				     as_sockaddr(&address), (int)address.size))
		return error_errno(error, "cannot listen on %s", text);
	event_add(event_new(relay->events, relay->udp, EV_READ | EV_PERSIST, on_query, relay),
		  NULL);
	return 0;
}

int main(int argc, char **argv)
{
	static struct relay relay;
	struct error error;

	if (argc != 5) {
		fprintf(stderr, "usage: relay NAMESPACE-FILE LISTEN NAMESPACE-FILE TARGET\n");
		return 2;
	}
	signal(SIGPIPE, SIG_IGN);
	relay.events = event_base_new();
	if (listen_in(&relay, argv[1], argv[2], &error) < 0 ||
	    enter(argv[3], argv[4], &relay.target, &error) < 0) {
		fprintf(stderr, "relay: %s\n", error.text);
		return 1;
	}
	fprintf(stderr, "relaying %s to %s\n", argv[2], argv[4]);
	return event_base_dispatch(relay.events) < 0;
}
