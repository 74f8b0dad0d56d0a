/* Carries the server's own queries from any thread to the listeners' thread. See listeners.h. */
#pragma once

#include <pthread.h>

#include "base/list.h"
#include "listen/batch.h"
#include "listen/listeners.h"

struct lookups {
	pthread_mutex_t lock;
	struct list queued;
	size_t count; /**< Queued or asked. */
	bool closed;
	struct list asked; /**< Listeners' thread only, so outside the lock. */
};

void lookups_init(struct lookups *lookups);
void lookups_deinit(struct lookups *lookups);

/** Any thread. The caller wakes the listeners' thread. Returns as listeners_submit() does. */
int lookups_submit(struct lookups *lookups, uint16_t listener, const uint8_t *query, size_t size,
		   listeners_reply_fn *done, void *context);

/** Adds what is queued to @p batch. */
void lookups_ask(struct lookups *lookups, struct batch *batch);

/** Refuses new look-ups and fails the waiting ones. The listeners' thread must have ended. */
void lookups_close(struct lookups *lookups);
