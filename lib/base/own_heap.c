#include "base/own_heap.h"

#include "base/util.h"

#ifdef SHARDNS_JEMALLOC

#include <jemalloc/jemalloc.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>

static extent_hooks_t *usual_hooks, huge_hooks;

static void require(bool success)
{
	if (!success) {
		fputs("shardns: out of memory\n", stderr);
		abort();
	}
}

static void *map_huge(UNUSED extent_hooks_t *hooks, void *address, size_t size, size_t alignment,
		      bool *zero, bool *commit, unsigned arena)
{
	void *memory =
		usual_hooks->alloc(usual_hooks, address, size, alignment, zero, commit, arena);

	if (memory)
		madvise(memory, size, MADV_HUGEPAGE);
	return memory;
}

static void make_hooks(void)
{
	size_t size = sizeof(extent_hooks_t *);

	require(mallctl("arena.0.extent_hooks", &usual_hooks, &size, NULL, 0) == 0);
	huge_hooks = *usual_hooks;
	huge_hooks.alloc = map_huge;
}

static int control(const struct own_heap *heap, const char *what, void *value, size_t size)
{
	char name[64];

	snprintf(name, sizeof(name), "arena.%u.%s", heap->arena, what);
	return mallctl(name, NULL, NULL, value, size);
}

void own_heap_init(struct own_heap *heap)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	extent_hooks_t *hooks = &huge_hooks;
	size_t size = sizeof(unsigned);

	pthread_once(&once, make_hooks);
	/* The hooks come afterwards, so that an empty arena takes no huge page. */
	require(mallctl("arenas.create", &heap->arena, &size, NULL, 0) == 0 &&
		control(heap, "extent_hooks", &hooks, sizeof(extent_hooks_t *)) == 0 &&
		mallctl("tcache.create", &heap->cache, &size, NULL, 0) == 0);
}

void own_heap_deinit(struct own_heap *heap)
{
	mallctl("tcache.destroy", NULL, NULL, &heap->cache, sizeof(heap->cache));
	control(heap, "destroy", NULL, 0);
}

void *own_heap_alloc(struct own_heap *heap, size_t size)
{
	void *object = mallocx(size, MALLOCX_ARENA(heap->arena) | MALLOCX_TCACHE(heap->cache));

	require(object);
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
