/*
 * Carries frames between the queues' rings and the TAP devices, on a thread of its own so that no
 * worker waits for the kernel. It also watches the links, and sleeps when there is nothing to do.
 */
#pragma once

#include "dataplane/queue.h"

struct kernel_path {
	struct doorbell doorbell;
	_Alignas(CACHE_LINE) struct queue **queues;
	unsigned queue_count;
	atomic_bool stopping;
	struct counter mbufs_held; /**< See the same member of struct queue. */
};

/** Returns after kernel_path_stop(). */
void kernel_path_run(struct kernel_path *path);
/** Any thread. */
void kernel_path_stop(struct kernel_path *path);
