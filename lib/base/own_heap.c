#include "base/own_heap.h"

#include "base/util.h"

#ifdef SHARDNS_JEMALLOC

#include <jemalloc/jemalloc.h>
#include <stdio.h>

void own_heap_init(struct own_heap *heap)
{
	size_t size = sizeof(unsigned);

	if (mallctl("arenas.create", &heap->arena, &size, NULL, 0) != 0 ||
	    mallctl("tcache.create", &heap->cache, &size, NULL, 0) != 0)
		out_of_memory();
}

void own_heap_deinit(struct own_heap *heap)
{
	char command[64];

	mallctl("tcache.destroy", NULL, NULL, &heap->cache, sizeof(heap->cache));
	snprintf(command, sizeof(command), "arena.%u.destroy", heap->arena);
	mallctl(command, NULL, NULL, NULL, 0);
}

void *own_heap_alloc(struct own_heap *heap, size_t size)
{
	void *object = mallocx(size, MALLOCX_ARENA(heap->arena) | MALLOCX_TCACHE(heap->cache));

	if (!object)
		out_of_memory();
	return object;
}

void own_heap_free(struct own_heap *heap, void *object)
{
	dallocx(object, MALLOCX_TCACHE(heap->cache));
}

#else /* A sanitizer's allocator, which must see every object. */

void own_heap_init(struct own_heap *heap)
{
	*heap = (struct own_heap){ 0 };
}

void own_heap_deinit(UNUSED struct own_heap *heap)
{
}

void *own_heap_alloc(UNUSED struct own_heap *heap, size_t size)
{
	return xmalloc(size);
}

void own_heap_free(UNUSED struct own_heap *heap, void *object)
{
	free(object);
}

#endif
