#include "listen/connection.h"

#include <unistd.h>

#include "base/alloc.h"
#include "listen/padding.h"
#include "listen/tls.h"

enum {
	/* The largest TLS record, so that OpenSSL never holds back bytes that epoll cannot see. */
	CHUNK_SIZE = 16384,
	/* A signature takes up to a millisecond, during which this thread answers nobody. */
	HANDSHAKES_A_ROUND = 4,
	POOL_BUFFERED_MAX = 64 << 20,
};

static void enlist(struct list *head, struct list *node)
{
	if (list_is_empty(node))
		list_append(head, node);
}

static void mark_dirty(struct connection *connection)
{
	enlist(&connection->pool->dirty, &connection->in_dirty);
}

static void mark_active(struct connection *connection)
{
	connection->active_at = connection_now(connection);
	list_remove(&connection->in_pool);
	list_append(&connection->pool->open, &connection->in_pool);
}

static void on_event(struct watch *watch, uint32_t events)
{
	struct connection *connection = CONTAINER_OF(watch, struct connection, watch);

	if (events & (EPOLLERR | EPOLLHUP))
		connection_close(connection);
	else if (events & EPOLLIN || connection->phase == CONNECTION_HANDSHAKE)
		enlist(&connection->pool->ready, &connection->in_ready);
	else
		mark_dirty(connection);
}

struct connection *connection_new(struct connection_pool *pool, int fd, SSL *tls,
				  const struct protocol *protocol, const struct ip *client,
				  uint16_t listener)
{
	struct connection *connection = xmalloc(sizeof(*connection));

	*connection = (struct connection){
		.input = evbuffer_new(),
		.output = evbuffer_new(),
		.partial_since = tls ? pool->batch->now : 0,
		.pool = pool,
		.watch = { .fd = fd, .ready = on_event },
		.protocol = protocol,
		.tls = tls,
		.client = *client,
		.listener = listener,
		.phase = tls ? CONNECTION_HANDSHAKE : CONNECTION_SERVING,
		.active_at = pool->batch->now,
	};
	list_init(&connection->in_ready);
	list_init(&connection->in_dirty);
	list_init(&connection->in_client);
	list_append(&pool->open, &connection->in_pool);
	pool->count++;
	if (!connection->input || !connection->output ||
	    poller_add(pool->poller, &connection->watch)) {
		connection_close(connection);
		return NULL;
	}
	return connection;
}

void connection_close(struct connection *connection)
{
	struct connection_pool *pool = connection->pool;

	if (connection->phase == CONNECTION_CLOSED)
		return;
	if (connection->state)
		connection->protocol->close(connection);
	tls_close(connection->tls);
	close(connection->watch.fd);
	connection->watch.fd = -1;
	connection->phase = CONNECTION_CLOSED;
	if (connection->input)
		evbuffer_free(connection->input);
	if (connection->output)
		evbuffer_free(connection->output);

	pool->count--;
	pool->buffered -= connection->buffered;
	list_remove(&connection->in_ready);
	list_remove(&connection->in_client);
	list_remove(&connection->in_pool);
	list_append(&pool->ended, &connection->in_pool);
	mark_dirty(connection);
}

static void deliver(const struct ticket *ticket, const uint8_t *reply, size_t size)
{
	struct connection *connection = ticket->owner;
	uint8_t padded[DNS_MESSAGE_MAX];

	connection->pending--;
	mark_dirty(connection);
	if (connection->phase != CONNECTION_CLOSED) {
		mark_active(connection);
		if (reply && ticket->stream.padded) {
			size = padding_add(reply, size, padded);
			reply = padded;
		}
		connection->protocol->reply(connection, ticket->stream.id, reply, size);
	} else if (reply) {
		counter_inc(&connection->pool->batch->counters->dropped_connection_closed);
	}
}

bool connection_can_ask(const struct connection *connection)
{
	unsigned most = connection->protocol->one_at_a_time ? 1 : CONNECTION_PENDING_MAX;

	return connection->phase == CONNECTION_SERVING && connection->pending < most &&
	       evbuffer_get_length(connection->output) < CONNECTION_OUTPUT_MAX;
}

void connection_ask(struct connection *connection, int32_t stream, const uint8_t *query,
		    size_t size)
{
	struct ticket ticket = {
		.deliver = deliver,
		.owner = connection,
		.stream = { stream, connection->tls && padding_wanted(query, size) },
	};

	connection->pending++;
	connection->partial_since = 0;
	mark_active(connection);
	batch_add(connection->pool->batch, &ticket, &connection->client, connection->listener,
		  connection->protocol->transport, query, size);
}

void connection_finish(struct connection *connection)
{
	if (connection->phase == CONNECTION_SERVING)
		connection->phase = CONNECTION_FINISHING;
}

void connection_note_partial(struct connection *connection)
{
	/* While we are the one who is not reading, the client is not being slow. */
	if (evbuffer_get_length(connection->input) == 0 || !connection_can_ask(connection))
		connection->partial_since = 0;
	else if (!connection->partial_since)
		connection->partial_since = connection_now(connection);
}

static int shake_hands(struct connection *connection)
{
	int status = tls_handshake(connection->tls, &connection->handshake_writes);

	if (status)
		return status == -EAGAIN ? 0 : status;
	if (tls_chose_http2(connection->tls))
		connection->protocol = &protocol_http2;
	connection->phase = CONNECTION_SERVING;
	connection->partial_since = 0;
	return connection->protocol->open ? connection->protocol->open(connection) : 0;
}

static ssize_t errno_result(ssize_t result)
{
	return result < 0 ? -errno : result;
}

static int fill_input(struct connection *connection)
{
	bool tls = connection->tls && connection->phase != CONNECTION_LINGERING;
	uint8_t chunk[CHUNK_SIZE];
	size_t total = 0;

	do { /* OpenSSL gives one record at a time. */
		ssize_t size =
			tls ? tls_read(connection->tls, chunk, sizeof(chunk))
			    : errno_result(recv(connection->watch.fd, chunk, sizeof(chunk), 0));

		if (size <= 0) {
			connection->input_ended = size == 0;
			return size == -EAGAIN ? 0 : (int)size;
		}
		if (connection->phase == CONNECTION_SERVING &&
		    evbuffer_add(connection->input, chunk, (size_t)size))
			return -ENOMEM;
		total += (size_t)size;
	} while (tls && total < sizeof(chunk));
	return 0;
}

static int receive(struct connection *connection)
{
	int status = connection->stalled || connection->input_ended ? 0 : fill_input(connection);

	if (status || connection->phase != CONNECTION_SERVING)
		return status;
	status = connection->protocol->receive(connection);
	connection->stalled = !connection_can_ask(connection);
	if (connection->input_ended && !connection->stalled) {
		if (evbuffer_get_length(connection->input) > 0)
			batch_count_malformed(connection->pool->batch);
		connection->partial_since = 0;
		connection_finish(connection);
	}
	return status;
}

void connection_pool_receive(struct connection_pool *pool)
{
	unsigned handshakes = 0;

	for (struct list *node; (node = list_take(&pool->ready));) {
		struct connection *connection = CONTAINER_OF(node, struct connection, in_ready);
		bool greeting = connection->phase == CONNECTION_HANDSHAKE;

		if (greeting && ++handshakes > HANDSHAKES_A_ROUND)
			continue; /* epoll reports it again. */
		mark_dirty(connection);
		if (greeting ? shake_hands(connection) : receive(connection))
			connection_close(connection);
	}
}

static int drain_output(struct connection *connection)
{
	struct evbuffer *output = connection->output;

	for (;;) {
		int status = connection->protocol->produce && connection->state
				     ? connection->protocol->produce(connection)
				     : 0;
		size_t size = MIN(evbuffer_get_length(output), (size_t)CHUNK_SIZE);

		if (status || size == 0)
			return status;

		const uint8_t *data = evbuffer_pullup(output, (ssize_t)size);
		ssize_t sent = connection->tls ? tls_write(connection->tls, data, size)
					       : errno_result(send(connection->watch.fd, data, size,
								   MSG_NOSIGNAL));

		if (sent < 0)
			return sent == -EAGAIN ? 0 : (int)sent;
		evbuffer_drain(output, (size_t)sent);
	}
}

void connection_dismiss(struct connection *connection)
{
	if (connection->phase == CONNECTION_SERVING && connection->protocol->take_leave) {
		connection->protocol->take_leave(connection);
		drain_output(connection);
	}
	connection_close(connection);
}

/** @return False if memory is short and this connection holds more than its share. */
static bool account_memory(struct connection *connection)
{
	struct connection_pool *pool = connection->pool;

	pool->buffered -= connection->buffered;
	connection->buffered = evbuffer_get_length(connection->input) +
			       evbuffer_get_length(connection->output) + connection->held;
	pool->buffered += connection->buffered;
	if (pool->buffered <= POOL_BUFFERED_MAX ||
	    connection->buffered <= POOL_BUFFERED_MAX / pool->count)
		return true;
	counter_inc(&pool->batch->counters->tcp_connections_shed);
	return false;
}

static void linger(struct connection *connection)
{
	tls_close(connection->tls);
	connection->tls = NULL;
	shutdown(connection->watch.fd, SHUT_WR);
	connection->phase = CONNECTION_LINGERING;
	connection->partial_since = connection_now(connection);
}

/** @return Whether it stays open. */
static bool settle(struct connection *connection)
{
	if (connection->phase != CONNECTION_LINGERING && drain_output(connection))
		return false;
	if (!account_memory(connection))
		return false;

	bool unsent = evbuffer_get_length(connection->output) > 0;

	if (connection->phase != CONNECTION_SERVING)
		connection->stalled = false;
	else if (connection->stalled && connection_can_ask(connection))
		enlist(&connection->pool->ready, &connection->in_ready);
	if (connection->phase == CONNECTION_FINISHING && !connection->pending && !unsent)
		linger(connection);
	if (connection->phase == CONNECTION_LINGERING && connection->input_ended)
		return false;

	bool reads = !connection->stalled && !connection->input_ended;

	poller_set(connection->pool->poller, &connection->watch,
		   connection->handshake_writes ? EPOLLOUT
						: (reads ? EPOLLIN : 0) | (unsent ? EPOLLOUT : 0));
	return true;
}

void connection_pool_settle(struct connection_pool *pool)
{
	for (struct list *node; (node = list_take(&pool->dirty));) {
		struct connection *connection = CONTAINER_OF(node, struct connection, in_dirty);

		if (connection->phase != CONNECTION_CLOSED) {
			if (!settle(connection))
				connection_close(connection);
		} else if (connection->pending == 0) {
			list_remove(&connection->in_pool);
			free(connection);
		}
	}
}

void connection_pool_init(struct connection_pool *pool, struct poller *poller, struct batch *batch)
{
	*pool = (struct connection_pool){ .poller = poller, .batch = batch };
	list_init(&pool->open);
	list_init(&pool->ended);
	list_init(&pool->ready);
	list_init(&pool->dirty);
}

void connection_pool_deinit(struct connection_pool *pool)
{
	LIST_EACH(node, &pool->open)
		connection_dismiss(CONTAINER_OF(node, struct connection, in_pool));
	LIST_EACH(node, &pool->ended)
		free(CONTAINER_OF(node, struct connection, in_pool));
	connection_pool_init(pool, pool->poller, pool->batch);
}
