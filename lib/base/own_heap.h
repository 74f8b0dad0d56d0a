/*
 * Memory for one thread's small objects. Unlike malloc()'s, it never shares a cache line with
 * another thread's.
 */
#pragma once

#include <stddef.h>

#include "base/alloc.h"

struct own_heap {
	unsigned arena, cache; /**< jemalloc's numbers for them. */
};

/** One thread at a time may use a heap. */
void own_heap_init(struct own_heap *heap);
/** Once all its objects are freed. */
void own_heap_deinit(struct own_heap *heap);

NEVER_NULL void *own_heap_alloc(struct own_heap *heap, size_t size);
void own_heap_free(struct own_heap *heap, void *object);
