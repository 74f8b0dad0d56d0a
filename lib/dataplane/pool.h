/* Packet buffers. The benchmark's programs share this, so that their wire is ours. */
#pragma once

#include <stdbool.h>

/** Frames taken from a device at once. Each call to a driver has a fixed cost to spread. */
#define QUEUE_BURST 64

struct rte_mempool;

/**
 * Any thread, once DPDK has started. Release with rte_mempool_free().
 * @param copied  Whether only software touches the buffers, and no device.
 * @return NULL if there is no memory.
 */
struct rte_mempool *pool_create(const char *name, unsigned count, unsigned buffer_size, int node,
				bool copied);
