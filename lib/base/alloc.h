/* Allocation that aborts when memory runs out; every input is bounded, so that is a bug. */
#pragma once

#include <stdlib.h>

#include "base/util.h"

#define NEVER_NULL __attribute__((returns_nonnull, warn_unused_result))

/** For allocations that are made elsewhere. */
_Noreturn void out_of_memory(void);

NEVER_NULL void *xmalloc(size_t size);
NEVER_NULL void *xcalloc(size_t count, size_t size);
NEVER_NULL void *xrealloc(void *memory, size_t count, size_t size);
NEVER_NULL void *xmemdup(const void *data, size_t size);
NEVER_NULL char *xstrdup(const char *text);
NEVER_NULL char *xstrndup(const char *text, size_t length);
NEVER_NULL PRINTF_LIKE(1, 2) char *xasprintf(const char *format, ...);

/** Zeroed memory that shares no cache line with other allocations. Release with free(). */
NEVER_NULL void *xalloc_lines(size_t size);

/** Zeroed pages, huge where the kernel allows, placed on the node that first touches them. */
NEVER_NULL void *xalloc_pages(size_t size);
void free_pages(void *memory, size_t size);
