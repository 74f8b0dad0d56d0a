/*
 * DPDK's ring. rte_ring_empty() and rte_ring_free_count() read the other thread's index without an
 * atomic, which is a data race in C11. These do the same with one.
 */
#pragma once

#include <stdbool.h>

#include <rte_ring.h>

/** The producer or the consumer may ask. */
static inline unsigned ring_count(const struct rte_ring *ring)
{
	return __atomic_load_n(&ring->prod.tail, __ATOMIC_RELAXED) -
	       __atomic_load_n(&ring->cons.tail, __ATOMIC_RELAXED);
}

static inline bool ring_is_empty(const struct rte_ring *ring)
{
	return ring_count(ring) == 0;
}

static inline unsigned ring_free_count(const struct rte_ring *ring)
{
	return rte_ring_get_capacity(ring) - ring_count(ring);
}
