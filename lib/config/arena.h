/* Memory that is handed out in pieces and freed at once. All zero is empty. One thread. */
#pragma once

#include "base/alloc.h"

struct arena {
	struct arena_block *blocks;
	char *next;
	size_t left;
};

/** Zeroed, and aligned for pointers and 64-bit numbers. */
NEVER_NULL void *arena_alloc(struct arena *arena, size_t size);
NEVER_NULL void *arena_copy(struct arena *arena, const void *data, size_t size);
NEVER_NULL char *arena_text(struct arena *arena, const char *text);
NEVER_NULL PRINTF_LIKE(2, 3) char *arena_printf(struct arena *arena, const char *format, ...);
void arena_free(struct arena *arena);

/** For ARENA_PUSH(). */
NEVER_NULL void *arena_grown(struct arena *arena, void *items, size_t count, size_t *capacity,
			     size_t item_size);

/** VEC_PUSH() for an array that lives in @p arena and is never freed by itself. */
#define ARENA_PUSH(arena, vec, ...)                                                                \
	do {                                                                                       \
		(vec)->items = arena_grown(arena, (vec)->items, (vec)->count, &(vec)->capacity,    \
					   sizeof(__typeof__(*(vec)->items)));                     \
		(vec)->items[(vec)->count] = (__VA_ARGS__);                                        \
		(vec)->count++;                                                                    \
	} while (0)
