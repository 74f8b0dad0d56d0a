#include "config/arena.h"

#include "base/strbuf.h"

enum {
	BLOCK_SIZE = 64 * 1024
};

struct arena_block {
	struct arena_block *next;
	char data[];
};

void *arena_alloc(struct arena *arena, size_t size)
{
	size = roundup(size, sizeof(uint64_t));
	if (!arena->next || size > arena->left) {
		size_t room = MAX(size, BLOCK_SIZE);
		struct arena_block *block = xcalloc(1, sizeof(*block) + room);

		block->next = arena->blocks;
		*arena = (struct arena){ block, block->data, room };
	}
	arena->next += size;
	arena->left -= size;
	return arena->next - size;
}

void *arena_copy(struct arena *arena, const void *data, size_t size)
{
	return memcpy(arena_alloc(arena, size), data, size);
}

char *arena_text(struct arena *arena, const char *text)
{
	return arena_copy(arena, text, strlen(text) + 1);
}

char *arena_printf(struct arena *arena, const char *format, ...)
{
	struct strbuf text = { 0 };
	va_list arguments;

	va_start(arguments, format);
	strbuf_vprintf(&text, format, arguments);
	va_end(arguments);

	char *copy = arena_text(arena, strbuf_text(&text));

	strbuf_free(&text);
	return copy;
}

void *arena_grown(struct arena *arena, void *items, size_t count, size_t *capacity,
		  size_t item_size)
{
	if (items && count < *capacity)
		return items;
	*capacity = MAX(count * 2, 2);

	void *grown = arena_alloc(arena, *capacity * item_size);

	return items ? memcpy(grown, items, count * item_size) : grown;
}

void arena_free(struct arena *arena)
{
	for (struct arena_block *block = arena->blocks, *next; block; block = next) {
		next = block->next;
		free(block);
	}
	*arena = (struct arena){ 0 };
}
