/* A scriptable DNS server on loopback, UDP and TCP, that shares the test's event loop. */
#pragma once

#include <event2/event.h>

#include "base/vec.h"
#include "dns/response.h"

struct mock_server;

struct mock_request {
	struct mock_server *server;
	struct bufferevent *connection; /**< NULL over UDP. */
	struct endpoint source;
	size_t size;
	uint8_t message[DNS_UPSTREAM_QUERY_MAX];
};

struct mock_reply {
	size_t size;
	uint8_t message[DNS_UDP_CLASSIC];
};

typedef void mock_handler(const struct mock_request *request);

struct mock_server {
	mock_handler *handler; /**< mock_answer() at first. NULL is silence. */
	const char *addresses; /**< The A records of an answer, separated by blanks. */
	uint32_t ttl;
	unsigned rcode;
	char endpoint[IP_TEXT_MAX];
	uint16_t port;
	VEC(struct mock_request) requests;
	VEC(struct bufferevent *) connections; /**< All so far; NULL once closed. */

	struct event *datagrams;
	struct evconnlistener *listener;
};

/** @p port may be 0 for any that is free. */
struct mock_server *mock_server_new(struct event_base *base, const char *address, uint16_t port);
void mock_server_free(struct mock_server *server);

/** The reply that the server's rcode and addresses make for @p request. */
struct mock_reply mock_reply_to(const struct mock_request *request);
void mock_send(const struct mock_request *request, const struct mock_reply *reply);
/** Sends over UDP from @p sender, to where @p request came from. */
void mock_send_from(const struct mock_server *sender, const struct mock_request *request,
		    const struct mock_reply *reply);
void mock_answer(const struct mock_request *request);
/** Closes the connection that @p request came on, once what was sent has left. */
void mock_hang_up(const struct mock_request *request);

bool mock_has_edns(const struct mock_request *request);
