/*
 * Queries wait in lanes, and dispatch() puts each on a connection that has room, as a *request*. It
 * opens connections for those that are left. A server is first presumed to take many requests on
 * one connection. What it then does decides:
 *
 * - A connection is *sequential* until the server has been seen to answer out of order. There a
 *   slow name may hold up all behind it. When its oldest request is overdue, the connection is
 *   *stalled*: it gets nothing new, and the requests behind move elsewhere. The oldest stays, so
 *   that a late reply counts.
 * - Any other connection is stalled only when it has been silent for long, and over HTTP/2 has not
 *   answered a ping either.
 * - A connection may have died without a word. So what stays on a stalled one is sent a second
 *   time, on one that has been heard from since. The first reply wins.
 * - A server that made requests move, or that closed a connection on more than it had answered,
 *   is *serial* for a while: it gets one request a connection, as under HTTP/1.1.
 *
 * Listeners are called in the middle of a connection's input, and call back to send and withdraw.
 * So those two only change lists, and whatever writes or closes runs from a timer.
 */
#include "upstream/stream.h"

#include <errno.h>

#include "base/assert.h"
#include "upstream/dial.h"
#include "upstream/framing.h"

enum {
	CONNECTIONS_MAX = 128,
	SLOW_CONNECTIONS_MAX = 8,
	/* Requests on one connection. */
	SERIAL_DEPTH_MAX = 4, /**< Once no more connections can be opened. */
	SEQUENTIAL_DEPTH = 256,
	CONCURRENT_DEPTH = 1024,
	URGENT_PLACE_FROM = 8, /**< Of this many or more, the last is kept for health checks. */
	ID_CHAINS = 64,
	UNSENT_BYTES_MAX = 1 << 20,

	PATIENCE_MIN_MS = 200,
	SILENCE_MIN_MS = 750,
	REVIEW_MS = 50,
	IDLE_MS = 60000,
	SPARE_IDLE_MS = 10000,
	SERIAL_MS = 30000,
	CEILING_MS = 5000,
	/* After a failed TLS handshake, so that a flood cannot fill the thread with them. */
	HANDSHAKE_PAUSE_MS = 100,

	/* What each time that a query is sent again takes of its allowance. */
	RESEND_ALLOWANCE = 16,
	COST_OF_DROP = 6, /**< The server closed or reset without having answered anything. */
	COST_OF_MOVE = 4,
	COST_OF_REFUSAL = 1,
};

struct stream_client {
	struct transport_client client;
	struct timer dispatch;
	struct lane {
		struct list queries;
		unsigned count;
	} lanes[LANE_COUNT];
	struct list connections; /**< Oldest first, so that spare ones go idle. */
	unsigned connection_count, dial_count;

	/* What has been learnt of the server. */
	bool is_reachable; /**< The last connection was made. */
	bool answers_out_of_order;
	uint32_t capacity;     /**< Of the last connection. */
	unsigned closed_after; /**< The replies on the last connection that was closed too soon. */
	uint64_t serial_until_ms, paused_until_ms;
	uint64_t doubted_before_ms; /**< Connections not heard from since then may be dead. */
	unsigned ceiling;           /**< The connections that it had when it refused one more. */
	uint64_t ceiling_until_ms;
};

struct connection {
	struct stream_client *owner;
	struct list node;
	struct dial *dial; /**< Until there is a framing. */
	struct framing *framing;
	struct timer review;
	bool is_slow; /**< It carries the slow lane, and no other, until it is empty. */
	bool has_pinged;

	struct list requests; /**< Oldest first. */
	unsigned request_count, live_count;
	unsigned answered, refused;
	struct request_on_stream *chains[ID_CHAINS];

	uint32_t handshake_ms;
	uint64_t heard_ms;
	uint64_t owing_since_ms; /**< The first request since it was heard from, or 0. */
};

struct request_on_stream {
	struct connection *connection;
	struct list node;
	struct request_on_stream *next_in_chain;
	/** NULL if the reply is unwanted, but a sequential connection has yet to get past it. */
	struct transport_query *query;
	uint32_t id;
	uint64_t sent_us;
	uint32_t patience_ms; /**< As it was then: a growing queue must not excuse itself. */
	bool is_repeated;     /**< Its query has been sent a second time, or this is that. */
};

static struct stream_client *streams_of(struct transport_client *client)
{
	return CONTAINER_OF(client, struct stream_client, client);
}

static struct connection *connection_at(struct list *node)
{
	return CONTAINER_OF(node, struct connection, node);
}

static struct request_on_stream *request_at(struct list *node)
{
	return CONTAINER_OF(node, struct request_on_stream, node);
}

static struct peer *peer_of(const struct connection *connection)
{
	return connection->owner->client.peer;
}

static void dispatch_soon(struct stream_client *streams)
{
	if (!timer_is_set(&streams->dispatch))
		timer_set(&streams->dispatch, 0);
}

/* The lanes. */

static void enqueue(struct stream_client *streams, struct transport_query *query)
{
	list_append(&streams->lanes[query->lane].queries, &query->node);
	streams->lanes[query->lane].count++;
	dispatch_soon(streams);
}

static void dequeue(struct stream_client *streams, struct transport_query *query)
{
	streams->lanes[query->lane].count -= !list_is_empty(&query->node);
	list_remove(&query->node);
}

static struct transport_query *first_in(const struct lane *lane)
{
	return lane->count ? CONTAINER_OF(lane->queries.next, struct transport_query, node) : NULL;
}

/* Whether the query is waiting or on some connection. */
static bool is_under_way(const struct transport_query *query)
{
	return query->requests[0] || query->requests[1] || !list_is_empty(&query->node);
}

static void enqueue_again(struct stream_client *streams, struct transport_query *query)
{
	if (query->lane == LANE_NORMAL)
		query->lane = LANE_RETRY;
	enqueue(streams, query);
}

/* For a query that has lost a request. `cause` is why it fails if that has happened too often. */
static void send_again(struct stream_client *streams, struct transport_query *query, unsigned cost,
		       const char *cause)
{
	if (is_under_way(query))
		return;
	query->resends += cost;
	if (query->resends <= RESEND_ALLOWANCE) {
		enqueue_again(streams, query);
		return;
	}
	peer_complain(streams->client.peer, "%s", cause);
	query->listener->failure(query);
}

/* Requests. */

static bool is_sequential(const struct connection *connection)
{
	const struct framing_operations *framing = connection->framing->operations;

	return framing == &framing_http1 ||
	       (framing == &framing_dns && !connection->owner->answers_out_of_order);
}

static uint32_t patience_ms(const struct connection *connection)
{
	const struct health *health = &peer_of(connection)->health;
	uint32_t of_handshake = MIN(connection->handshake_ms * 5 / 4, HEALTH_PATIENCE_MAX_MS);
	/* The handshake measures the path even where the server has had only slow names. */
	uint32_t of_replies =
		health->round_trip ? MIN(health_patience_ms(health), 3 * of_handshake) : 0;

	return MAX(MAX(of_replies, of_handshake), PATIENCE_MIN_MS);
}

/* The link that points at the request, or else the NULL that ends its chain. */
static struct request_on_stream **find_request(struct connection *connection, uint32_t id)
{
	struct request_on_stream **link = &connection->chains[id / 2 % ID_CHAINS];

	while (*link && (*link)->id != id)
		link = &(*link)->next_in_chain;
	return link;
}

static void add_request(struct connection *connection, struct transport_query *query,
			uint64_t now_us)
{
	struct request_on_stream *request = xmalloc(sizeof(*request));
	struct request_on_stream **place = &query->requests[query->requests[0] != NULL];
	uint16_t id;

	ASSERT(!*place);
	/* Random, so that a reply under a wrong ID is unlikely to fit another query for the name.
	 */
	do
		id = (uint16_t)network_random(peer_network(peer_of(connection)));
	while (*find_request(connection, id));
	*request = (struct request_on_stream){
		.connection = connection,
		.query = query,
		.id = connection->framing->operations->send(connection->framing, query, id),
		.sent_us = now_us,
		.patience_ms = patience_ms(connection),
		.is_repeated = query->requests[0] || query->requests[1],
	};
	*place = request;
	*find_request(connection, request->id) = request;
	list_append(&connection->requests, &request->node);
	connection->is_slow = query->lane == LANE_SLOW && !connection->owner->answers_out_of_order;
	connection->request_count++;
	connection->live_count++;
	if (connection->owing_since_ms == 0)
		connection->owing_since_ms = now_us / 1000;
	if (!timer_is_set(&connection->review))
		timer_set(&connection->review, REVIEW_MS);
}

/* Parts the request from its query, which it returns. */
static struct transport_query *disown(struct request_on_stream *request)
{
	struct transport_query *query = request->query;

	if (!query)
		return NULL;
	query->requests[query->requests[0] != request] = NULL;
	request->query = NULL;
	request->connection->live_count--;
	return query;
}

static struct transport_query *remove_request(struct request_on_stream *request)
{
	struct connection *connection = request->connection;
	struct transport_query *query = disown(request);

	*find_request(connection, request->id) = request->next_in_chain;
	list_remove(&request->node);
	connection->request_count--;
	free(request);
	return query;
}

static void stream_withdraw(struct transport_client *client, struct transport_query *query)
{
	dequeue(streams_of(client), query);
	for (size_t i = 0; i < ARRAY_SIZE(query->requests); i++) {
		struct request_on_stream *request = query->requests[i];

		if (!request)
			continue;
		struct framing *framing = request->connection->framing;

		if (framing->operations->cancel)
			framing->operations->cancel(framing, request->id);
		if (is_sequential(request->connection))
			disown(request);
		else
			remove_request(request);
		dispatch_soon(streams_of(client));
	}
}

/* Connections. */

static uint32_t silence_limit_ms(const struct connection *connection)
{
	return MAX(SILENCE_MIN_MS, patience_ms(connection) * (is_sequential(connection) ? 1 : 2));
}

/* Since when the connection has kept us waiting, or UINT64_MAX. */
static uint64_t waiting_since_ms(const struct connection *connection)
{
	if (!is_sequential(connection))
		return connection->owing_since_ms ? connection->owing_since_ms : UINT64_MAX;
	return connection->request_count ? request_at(connection->requests.next)->sent_us / 1000
					 : UINT64_MAX;
}

static bool has_waited(const struct connection *connection, uint32_t limit_ms, uint64_t now_ms)
{
	return waiting_since_ms(connection) <= now_ms - limit_ms;
}

static bool is_stalled(const struct connection *connection, uint64_t now_ms)
{
	if (connection->is_slow)
		return has_waited(connection, EXCHANGE_OVERDUE_MS, now_ms);
	if (!is_sequential(connection))
		return has_waited(connection, silence_limit_ms(connection), now_ms);
	return connection->request_count > 0 &&
	       has_waited(connection, request_at(connection->requests.next)->patience_ms, now_ms);
}

/* Stalled, and not just behind with its work. */
static bool is_stuck(const struct connection *connection, uint64_t now_ms)
{
	return connection->framing && is_stalled(connection, now_ms) &&
	       now_ms >= connection->heard_ms + patience_ms(connection);
}

/* Its queries are sent again, or fail for `cause`, which may be NULL if it has none. */
static void close_connection(struct connection *connection, const char *cause)
{
	struct stream_client *streams = connection->owner;

	LIST_EACH(node, &connection->requests) {
		struct transport_query *query = remove_request(request_at(node));

		if (query)
			send_again(streams, query, connection->answered ? 0 : COST_OF_DROP, cause);
	}
	if (connection->dial) {
		dial_cancel(connection->dial);
		streams->dial_count--;
	}
	if (connection->framing) {
		peer_network(peer_of(connection))->operations->close(connection->framing->stream);
		connection->framing->operations->free(connection->framing);
	}
	timer_stop(&connection->review);
	list_remove(&connection->node);
	streams->connection_count--;
	free(connection);
}

static void lose_connection(struct connection *connection, const char *cause)
{
	struct stream_client *streams = connection->owner;

	if (connection->live_count + connection->refused > MAX(connection->answered, 1U))
		streams->serial_until_ms = peer_now_ms(peer_of(connection)) + SERIAL_MS;
	if (connection->live_count + connection->refused > 0)
		streams->closed_after = connection->answered;
	close_connection(connection, cause);
	dispatch_soon(streams);
}

static void note_heard(struct connection *connection)
{
	connection->heard_ms = peer_now_ms(peer_of(connection));
	connection->owing_since_ms = 0;
	connection->has_pinged = false;
}

/* Of a sequential connection: moves the requests behind the oldest. */
static void move_followers(struct connection *connection, uint64_t now_ms)
{
	LIST_EACH(node, &connection->requests) {
		struct request_on_stream *request = request_at(node);

		if (node == connection->requests.next || !request->query ||
		    request->query->resends + COST_OF_MOVE > RESEND_ALLOWANCE)
			continue;
		connection->owner->serial_until_ms = now_ms + SERIAL_MS;
		send_again(connection->owner, disown(request), COST_OF_MOVE, "");
	}
}

static void repeat_requests(struct connection *connection)
{
	LIST_EACH(node, &connection->requests) {
		struct request_on_stream *request = request_at(node);
		struct transport_query *query = request->query;

		if (!query || request->is_repeated || query->lane == LANE_SLOW ||
		    (query->requests[0] && query->requests[1]) || !list_is_empty(&query->node))
			continue;
		request->is_repeated = true;
		enqueue_again(connection->owner, query);
	}
}

/* Runs every REVIEW_MS while the server owes something. */
static void on_review(void *argument)
{
	struct connection *connection = argument;
	struct stream_client *streams = connection->owner;
	struct framing *framing = connection->framing;
	uint64_t now_ms = peer_now_ms(peer_of(connection));

	if (framing->operations->ping && !connection->has_pinged &&
	    has_waited(connection, patience_ms(connection), now_ms)) {
		connection->has_pinged = true;
		framing->operations->ping(framing);
		dispatch_soon(streams);
	}
	if (is_stalled(connection, now_ms)) {
		streams->doubted_before_ms =
			MAX(streams->doubted_before_ms, waiting_since_ms(connection));
		/* It may answer out of order only so far, or no longer. If it does, that soon
		 * shows. */
		streams->answers_out_of_order = false;
		if (is_sequential(connection) && !connection->is_slow)
			move_followers(connection, now_ms);
		/* Slow names that hold many connections must not get as many again. */
		if (has_waited(connection, silence_limit_ms(connection), now_ms) &&
		    streams->connection_count < CONNECTIONS_MAX / 2)
			repeat_requests(connection);
		dispatch_soon(streams);
		if (connection->live_count == 0) {
			close_connection(connection, NULL);
			return;
		}
	}
	if (waiting_since_ms(connection) != UINT64_MAX)
		timer_set(&connection->review, REVIEW_MS);
}

static void offer_reply(struct stream_client *streams, struct transport_query *query,
			const struct framed_reply *reply)
{
	stream_withdraw(&streams->client, query);
	if (reply->http_status == 0 || reply->http_status == HTTP_STATUS_OK) {
		query->age = reply->age;
		query->listener->reply(query, reply->message, reply->size);
		return;
	}
	query->http_status = reply->http_status;
	peer_complain(streams->client.peer, "HTTP status %u", reply->http_status);
	query->listener->failure(query);
}

static void on_reply(void *argument, const struct framed_reply *reply)
{
	struct connection *connection = argument;
	struct stream_client *streams = connection->owner;
	struct request_on_stream *request = *find_request(connection, reply->id);

	if (!request) {
		PEER_COUNT(streams->client.peer, mismatched);
		return;
	}
	bool has_overtaken = &request->node != connection->requests.next;
	uint64_t sent_us = request->sent_us;
	struct transport_query *query = remove_request(request);

	if (reply->outcome != FRAMED_REPLY) {
		connection->refused += reply->outcome == FRAMED_REFUSED;
		if (query)
			send_again(streams, query,
				   reply->outcome == FRAMED_REFUSED ? COST_OF_REFUSAL
								    : COST_OF_DROP,
				   "it resets requests");
		return;
	}
	connection->answered++;
	note_heard(connection);
	if (has_overtaken && is_sequential(connection)) {
		streams->answers_out_of_order = true;
		streams->serial_until_ms = 0;
	}
	if (query) {
		query->sent_us = sent_us;
		offer_reply(streams, query, reply);
	}
}

static bool on_input(void *argument, struct evbuffer *input)
{
	struct connection *connection = argument;
	struct framing *framing = connection->framing;
	int result = framing->operations->receive(framing, input);

	if (result < 0) {
		lose_connection(connection, result == -EPIPE ? "it closes connections unanswered"
							     : "its HTTP is malformed");
		return false;
	}
	/* Elsewhere only a reply counts: a stream of rubbish is as bad as silence. */
	if (framing->operations->ping)
		note_heard(connection);
	if (framing->operations->capacity(framing) > 0)
		connection->owner->capacity = framing->operations->capacity(framing);
	dispatch_soon(connection->owner);
	return connection->request_count > 0;
}

static void on_ended(void *argument, const char *reason)
{
	struct connection *connection = argument;

	if (connection->framing->operations->end)
		connection->framing->operations->end(connection->framing);
	lose_connection(connection, reason);
}

static void fail_waiting(struct stream_client *streams)
{
	for (size_t i = 0; i < LANE_COUNT; i++) {
		for (struct transport_query *query; (query = first_in(&streams->lanes[i]));) {
			dequeue(streams, query);
			if (!is_under_way(query))
				query->listener->failure(query);
		}
	}
}

static void note_no_connection(struct stream_client *streams)
{
	const struct peer *peer = streams->client.peer;
	uint64_t now_ms = peer_now_ms(peer);

	streams->is_reachable = false;
	if (streams->connection_count > 0) {
		streams->ceiling = streams->connection_count;
		streams->ceiling_until_ms = now_ms + CEILING_MS;
		return;
	}
	streams->ceiling_until_ms = 0;
	if (transports[peer->settings.protocol].is_encrypted)
		streams->paused_until_ms = now_ms + HANDSHAKE_PAUSE_MS;
	fail_waiting(streams);
}

static void on_dialled(void *argument, struct stream *stream, bool is_http2, uint32_t took_ms)
{
	static const struct stream_handler handler = { .input = on_input, .ended = on_ended };
	struct connection *connection = argument;
	struct stream_client *streams = connection->owner;
	struct peer *peer = streams->client.peer;

	connection->dial = NULL;
	streams->dial_count--;
	dispatch_soon(streams);
	if (!stream) {
		close_connection(connection, NULL);
		note_no_connection(streams);
		return;
	}
	const struct framing_operations *framing = peer->settings.protocol != TRANSPORT_HTTPS
							   ? &framing_dns
						   : is_http2 ? &framing_http2
							      : &framing_http1;

	*stream = (struct stream){ &handler, connection };
	connection->framing =
		framing->open(&(struct framing){ framing, peer, stream, on_reply, connection });
	connection->handshake_ms = took_ms;
	note_heard(connection);
	streams->is_reachable = true;
	if (!is_http2 || streams->capacity <= 1)
		streams->capacity = framing->capacity(connection->framing);
}

static void open_connection(struct stream_client *streams)
{
	struct peer *peer = streams->client.peer;
	struct connection *connection = xcalloc(1, sizeof(*connection));

	connection->owner = streams;
	connection->dial = dial_start(peer, on_dialled, connection);
	list_init(&connection->requests);
	timer_init(&connection->review, peer_network(peer), on_review, connection);
	list_append(&streams->connections, &connection->node);
	streams->connection_count++;
	streams->dial_count++;
}

/* Dispatching. */

/* How many requests a connection should have, unless no other connection is to be had. */
static uint32_t depth(const struct stream_client *streams, enum query_lane lane, uint64_t now_ms)
{
	if (now_ms < streams->serial_until_ms && lane != LANE_SLOW)
		return 1;
	return MIN(streams->capacity,
		   streams->answers_out_of_order ? CONCURRENT_DEPTH : SEQUENTIAL_DEPTH);
}

static unsigned connection_limit(const struct stream_client *streams, uint64_t now_ms)
{
	unsigned limit = MIN(streams->client.peer->context->sockets_per_server, CONNECTIONS_MAX);

	return now_ms < streams->ceiling_until_ms ? MIN(limit, streams->ceiling) : limit;
}

static bool has_own_connections(const struct stream_client *streams, enum query_lane lane)
{
	return lane == LANE_SLOW && !streams->answers_out_of_order;
}

static uint32_t capacity_for(struct framing *framing, enum query_lane lane)
{
	uint32_t capacity = MIN(framing->operations->capacity(framing), CONCURRENT_DEPTH);

	return capacity - (lane != LANE_URGENT && capacity >= URGENT_PLACE_FROM);
}

static bool can_take(struct connection *connection, enum query_lane lane, uint64_t now_ms)
{
	const struct stream_client *streams = connection->owner;
	struct framing *framing = connection->framing;

	if (!framing || connection->request_count >= capacity_for(framing, lane) ||
	    is_stalled(connection, now_ms) ||
	    peer_network(framing->peer)->operations->unsent(framing->stream) > UNSENT_BYTES_MAX)
		return false;
	if (lane <= LANE_RETRY && connection->heard_ms < streams->doubted_before_ms)
		return false;
	/* A retry goes first, so it could meet one connection after another just as that closes. */
	if (lane == LANE_RETRY && connection->answered > 0 &&
	    connection->answered == streams->closed_after)
		return false;
	if (connection->request_count == 0)
		return true;
	/* A name that has stalled one sequential connection would hold up others here too. */
	if (is_sequential(connection) && request_at(connection->requests.prev)->is_repeated)
		return false;
	return connection->is_slow == has_own_connections(streams, lane);
}

static unsigned slow_connection_count(const struct stream_client *streams)
{
	unsigned count = 0;

	LIST_EACH(node, &streams->connections)
		count += connection_at(node)->is_slow && connection_at(node)->request_count > 0;
	return count;
}

static bool may_spread(const struct stream_client *streams, enum query_lane lane)
{
	return !has_own_connections(streams, lane) ||
	       slow_connection_count(streams) < SLOW_CONNECTIONS_MAX;
}

/* The first connection with room or, once no more can be opened, the least busy. Or NULL. */
static struct connection *choose_connection(struct stream_client *streams, enum query_lane lane,
					    uint64_t now_ms)
{
	uint32_t wanted = depth(streams, lane, now_ms);
	bool spreads = may_spread(streams, lane), can_make_room = false;
	struct connection *best = NULL;

	LIST_EACH(node, &streams->connections) {
		struct connection *connection = connection_at(node);

		can_make_room |= is_stuck(connection, now_ms);
		if ((best && connection->request_count >= best->request_count) ||
		    (connection->request_count == 0 && !spreads) ||
		    !can_take(connection, lane, now_ms))
			continue;
		if (connection->request_count < wanted)
			return connection;
		if (connection->request_count < SERIAL_DEPTH_MAX)
			best = connection;
	}
	bool is_at_limit = streams->connection_count >= connection_limit(streams, now_ms);

	return is_at_limit && streams->dial_count == 0 && !can_make_room ? best : NULL;
}

/* Closes a connection that is of no use to those who wait: idle, or else stuck the longest. */
static void make_room(struct stream_client *streams, uint64_t now_ms)
{
	struct connection *worst = NULL;

	LIST_EACH(node, &streams->connections) {
		struct connection *connection = connection_at(node);

		if (!connection->framing)
			continue;
		if (connection->request_count == 0) {
			worst = connection;
			break;
		}
		if ((connection->is_slow || is_stuck(connection, now_ms)) &&
		    (!worst || waiting_since_ms(connection) < waiting_since_ms(worst)))
			worst = connection;
	}
	if (!worst)
		return;
	/* What held it up is not sent again, and runs out of time. */
	if (worst->request_count > 0)
		remove_request(request_at(worst->requests.next));
	close_connection(worst, "its connections are all held up");
}

static void open_for_waiting(struct stream_client *streams, uint64_t now_ms)
{
	unsigned pressing = streams->lanes[LANE_URGENT].count + streams->lanes[LANE_RETRY].count +
			    streams->lanes[LANE_NORMAL].count;
	unsigned wanted = howmany(pressing, depth(streams, LANE_NORMAL, now_ms));

	wanted += streams->lanes[LANE_SLOW].count > 0 && may_spread(streams, LANE_SLOW);
	if (!streams->is_reachable)
		wanted = MIN(wanted, 1U);
	while (streams->dial_count < wanted) {
		if (streams->connection_count >= connection_limit(streams, now_ms) && pressing > 0)
			make_room(streams, now_ms);
		if (streams->connection_count >= connection_limit(streams, now_ms))
			return;
		open_connection(streams);
	}
}

static void dispatch(void *argument)
{
	struct stream_client *streams = argument;
	uint64_t now_us = network_now_us(peer_network(streams->client.peer));

	for (enum query_lane lane = 0; lane < LANE_COUNT; lane++) {
		for (struct transport_query *query; (query = first_in(&streams->lanes[lane]));) {
			struct connection *connection =
				choose_connection(streams, lane, now_us / 1000);

			if (!connection)
				break;
			dequeue(streams, query);
			add_request(connection, query, now_us);
		}
	}
	LIST_EACH(node, &streams->connections) {
		struct framing *framing = connection_at(node)->framing;

		if (framing && framing->operations->flush)
			framing->operations->flush(framing);
	}
	open_for_waiting(streams, now_us / 1000);
}

static void stream_send(struct transport_client *client, struct transport_query *query)
{
	struct stream_client *streams = streams_of(client);
	uint64_t now_ms = peer_now_ms(client->peer);

	if (now_ms < streams->paused_until_ms) {
		query->listener->failure(query);
		return;
	}
	if (!choose_connection(streams, query->lane, now_ms))
		query->round_trips +=
			transports[client->peer->settings.protocol].is_encrypted ? 2 : 1;
	query->resends = 0;
	enqueue(streams, query);
}

static void stream_sweep(struct transport_client *client, uint64_t now_ms)
{
	struct stream_client *streams = streams_of(client);

	LIST_EACH(node, &streams->connections) {
		struct connection *connection = connection_at(node);
		uint64_t limit_ms = streams->connection_count > 1 ? SPARE_IDLE_MS : IDLE_MS;

		if (connection->framing && connection->live_count == 0 &&
		    now_ms >= MAX(connection->heard_ms, connection->owing_since_ms) + limit_ms)
			close_connection(connection, NULL);
	}
	/* The ceiling may have lapsed. */
	if (streams->connection_count > 0)
		dispatch_soon(streams);
}

static void stream_free(struct transport_client *client)
{
	struct stream_client *streams = streams_of(client);

	LIST_EACH(node, &streams->connections) {
		ASSERT(connection_at(node)->live_count == 0);
		close_connection(connection_at(node), NULL);
	}
	timer_stop(&streams->dispatch);
	free(streams);
}

struct transport_client *stream_client_new(struct peer *peer)
{
	static const struct transport_operations operations = { stream_send, stream_withdraw,
								stream_sweep, stream_free };
	struct stream_client *streams = xcalloc(1, sizeof(*streams));

	streams->client = (struct transport_client){ &operations, peer };
	streams->capacity = 1;
	timer_init(&streams->dispatch, peer_network(peer), dispatch, streams);
	for (size_t i = 0; i < LANE_COUNT; i++)
		list_init(&streams->lanes[i].queries);
	list_init(&streams->connections);
	return &streams->client;
}
