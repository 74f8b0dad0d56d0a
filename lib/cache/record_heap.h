/* Records in order of a key, least first, with removal from the middle. */
#pragma once

#include "base/vec.h"
#include "cache/record.h"

/* Packed: there is one for every record. */
struct __attribute__((packed)) record_heap_node {
	struct record *record;
	uint32_t key;
};

struct record_heap {
	enum record_order order;
	VEC(struct record_heap_node) nodes;
};

/** Adds @p record, or moves it if it is there. */
void record_heap_set(struct record_heap *heap, struct record *record, uint32_t key);
/** Harmless if @p record is not there. */
void record_heap_remove(struct record_heap *heap, struct record *record);

/** NULL if the heap is empty. */
static inline const struct record_heap_node *record_heap_first(const struct record_heap *heap)
{
	return heap->nodes.count ? heap->nodes.items : NULL;
}
