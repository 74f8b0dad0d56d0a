#include "listen/lookups.h"

#include <time.h>

#include "base/alloc.h"

struct lookup {
	struct list node;
	struct lookups *lookups;
	listeners_reply_fn *done;
	void *context;
	uint16_t listener, size;
	uint8_t query[];
};

void lookups_init(struct lookups *lookups)
{
	*lookups = (struct lookups){ .lock = PTHREAD_MUTEX_INITIALIZER };
	list_init(&lookups->queued);
	list_init(&lookups->asked);
}

void lookups_deinit(struct lookups *lookups)
{
	pthread_mutex_destroy(&lookups->lock);
}

int lookups_submit(struct lookups *lookups, uint16_t listener, const uint8_t *query, size_t size,
		   listeners_reply_fn *done, void *context)
{
	if (size < DNS_HEADER_SIZE || size > DNS_MESSAGE_MAX)
		return -EMSGSIZE;

	struct lookup *lookup = xmalloc(sizeof(*lookup) + size);
	int status = 0;

	*lookup = (struct lookup){ .lookups = lookups,
				   .done = done,
				   .context = context,
				   .listener = listener,
				   .size = (uint16_t)size };
	memcpy(lookup->query, query, size);

	pthread_mutex_lock(&lookups->lock);
	if (lookups->closed) {
		status = -ESHUTDOWN;
	} else if (lookups->count == LISTENERS_LOOKUPS_MAX) {
		status = -EAGAIN;
	} else {
		list_append(&lookups->queued, &lookup->node);
		lookups->count++;
	}
	pthread_mutex_unlock(&lookups->lock);
	if (status)
		free(lookup);
	return status;
}

static void finish(struct lookup *lookup, const uint8_t *reply, size_t size)
{
	struct lookups *lookups = lookup->lookups;

	pthread_mutex_lock(&lookups->lock);
	lookups->count--;
	pthread_mutex_unlock(&lookups->lock);
	lookup->done(lookup->context, reply, size);
	free(lookup);
}

static void deliver(const struct ticket *ticket, const uint8_t *reply, size_t size)
{
	struct lookup *lookup = ticket->owner;

	list_remove(&lookup->node);
	finish(lookup, reply, size);
}

static void take_queued(struct lookups *lookups, struct list *into)
{
	pthread_mutex_lock(&lookups->lock);
	for (struct list *node; (node = list_take(&lookups->queued));)
		list_append(into, node);
	pthread_mutex_unlock(&lookups->lock);
}

void lookups_ask(struct lookups *lookups, struct batch *batch)
{
	struct ip loopback = ip_from_v4((uint8_t[]){ 127, 0, 0, 1 });
	struct list taken;

	list_init(&taken);
	take_queued(lookups, &taken);
	for (struct list *node; (node = list_take(&taken));) {
		struct lookup *lookup = CONTAINER_OF(node, struct lookup, node);
		struct ticket ticket = { .deliver = deliver, .owner = lookup };

		list_append(&lookups->asked, node);
		batch_add(batch, &ticket, &loopback, lookup->listener, TRANSPORT_TCP, lookup->query,
			  lookup->size);
	}
}

void lookups_close(struct lookups *lookups)
{
	pthread_mutex_lock(&lookups->lock);
	lookups->closed = true;
	pthread_mutex_unlock(&lookups->lock);
	take_queued(lookups, &lookups->asked);
	for (struct list *node; (node = list_take(&lookups->asked));)
		finish(CONTAINER_OF(node, struct lookup, node), NULL, 0);
}

/** Freed by the side that comes to it last. */
struct waiter {
	pthread_mutex_t lock;
	pthread_cond_t answered;
	bool done, abandoned;
	struct listeners_reply reply;
};

static void free_waiter(struct waiter *waiter)
{
	pthread_cond_destroy(&waiter->answered);
	pthread_mutex_destroy(&waiter->lock);
	free(waiter);
}

static void wake_waiter(void *context, const uint8_t *reply, size_t size)
{
	struct waiter *waiter = context;

	pthread_mutex_lock(&waiter->lock);
	bool abandoned = waiter->abandoned;

	if (reply && !abandoned)
		waiter->reply = (struct listeners_reply){ xmemdup(reply, size), size };
	waiter->done = true;
	pthread_cond_signal(&waiter->answered);
	pthread_mutex_unlock(&waiter->lock);
	if (abandoned)
		free_waiter(waiter);
}

/** @return False if the time ran out, which leaves @p waiter to wake_waiter(). */
static bool await_reply(struct waiter *waiter, unsigned timeout_ms)
{
	struct timespec deadline;

	clock_gettime(CLOCK_MONOTONIC, &deadline);
	deadline.tv_nsec += timeout_ms % 1000 * 1000000L;
	deadline.tv_sec += timeout_ms / 1000 + deadline.tv_nsec / 1000000000;
	deadline.tv_nsec %= 1000000000;

	pthread_mutex_lock(&waiter->lock);
	while (!waiter->done &&
	       pthread_cond_timedwait(&waiter->answered, &waiter->lock, &deadline) == 0)
		continue;
	bool done = waiter->done;

	waiter->abandoned = !done;
	pthread_mutex_unlock(&waiter->lock);
	return done;
}

static struct waiter *new_waiter(void)
{
	struct waiter *waiter = xcalloc(1, sizeof(*waiter));
	pthread_condattr_t attributes;

	pthread_mutex_init(&waiter->lock, NULL);
	pthread_condattr_init(&attributes);
	pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
	pthread_cond_init(&waiter->answered, &attributes);
	pthread_condattr_destroy(&attributes);
	return waiter;
}

int listeners_resolve(struct listeners *listeners, uint16_t listener, const uint8_t *query,
		      size_t size, unsigned timeout_ms, struct listeners_reply *reply,
		      struct error *error)
{
	struct waiter *waiter = new_waiter();
	int status = listeners_submit(listeners, listener, query, size, wake_waiter, waiter);

	*reply = (struct listeners_reply){ 0 };
	if (!status && !await_reply(waiter, timeout_ms))
		return error_set(error, -ETIMEDOUT, "no answer within %u ms", timeout_ms);
	*reply = waiter->reply;
	free_waiter(waiter);

	if (status == -EAGAIN)
		return error_set(error, status, "too many look-ups are waiting");
	if (status == -ESHUTDOWN)
		return error_set(error, status, "the server is stopping");
	if (status)
		return error_set(error, status, "the query is not a DNS message");
	return reply->message ? 0 : error_set(error, -ENODATA, "the query was dropped");
}
