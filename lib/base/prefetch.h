/* Hints to the CPU's cache. They never fault, so the memory need not be valid. Any thread. */
#pragma once

#include "base/util.h"

/** Starts loading every line that the bytes from @p start to @p end may touch, for writing. */
ALWAYS_INLINE void prefetch_span(const void *start, const void *end)
{
	size_t size = (size_t)((const char *)end - (const char *)start);

#pragma GCC unroll 16
	for (size_t at = 0; at < size; at += CACHE_LINE)
		__builtin_prefetch((const char *)start + at, 1);
	__builtin_prefetch((const char *)end - 1, 1);
}

/**
 * For objects that point to each other in a chain. At depth 0 it starts loading @p object, and
 * reads nothing. At a greater depth it passes that depth less one to the next object. A caller that
 * takes many chains one depth at a time has their cache misses overlap.
 * @return Whether the chain may go on beyond this depth.
 */
typedef bool prefetch_chain(const void *object, unsigned depth);
