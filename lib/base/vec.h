/* A growable array. All zero is empty. Growing moves the items. */
#pragma once

#include "base/alloc.h"

#define VEC(type)                                                                                  \
	struct {                                                                                   \
		__typeof__(type) *items;                                                           \
		size_t count, capacity;                                                            \
	}

static inline void *vec_grown(void *items, size_t count, size_t *capacity, size_t item_size)
{
	if (items && count < *capacity)
		return items;
	*capacity = *capacity ? *capacity * 2 : 4;
	return xrealloc(items, *capacity, item_size);
}

#define VEC_PUSH(vec, ...)                                                                         \
	do {                                                                                       \
		__typeof__(vec) pushed_to = (vec);                                                 \
		pushed_to->items =                                                                 \
			vec_grown(pushed_to->items, pushed_to->count, &pushed_to->capacity,        \
				  sizeof(__typeof__(*pushed_to->items)));                          \
		pushed_to->items[pushed_to->count] = (__VA_ARGS__);                                \
		pushed_to->count++;                                                                \
	} while (0)

/** @p item points at each element in turn. */
#define VEC_FOREACH(item, vec)                                                                     \
	for (__typeof__(*(vec)->items) *(item) = (vec)->items;                                     \
	     (item) && (item) < (vec)->items + (vec)->count; (item)++)

#define VEC_FREE(vec) (free((vec)->items), (vec)->items = NULL, (vec)->count = (vec)->capacity = 0)
