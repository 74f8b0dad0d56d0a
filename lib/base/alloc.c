#include "base/alloc.h"

#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>

void out_of_memory(void)
{
	fputs("shardns: out of memory\n", stderr);
	abort();
}

static void *checked(void *memory)
{
	if (!memory)
		out_of_memory();
	return memory;
}

void *xmalloc(size_t size)
{
	return checked(malloc(size ? size : 1));
}

void *xcalloc(size_t count, size_t size)
{
	return checked(calloc(count ? count : 1, size ? size : 1));
}

void *xrealloc(void *memory, size_t count, size_t size)
{
	return checked(reallocarray(memory, count ? count : 1, size ? size : 1));
}

void *xmemdup(const void *data, size_t size)
{
	void *copy = xmalloc(size);

	return size ? memcpy(copy, data, size) : copy;
}

char *xstrdup(const char *text)
{
	return checked(strdup(text));
}

char *xstrndup(const char *text, size_t length)
{
	return checked(strndup(text, length));
}

char *xasprintf(const char *format, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, format);
	if (vasprintf(&text, format, arguments) < 0)
		text = NULL;
	va_end(arguments);
	return checked(text);
}

void *xalloc_lines(size_t size)
{
	size = roundup(size, CACHE_LINE);
	return memset(checked(aligned_alloc(CACHE_LINE, size)), 0, size);
}

void *xalloc_pages(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	checked(memory == MAP_FAILED ? NULL : memory);
	madvise(memory, size, MADV_HUGEPAGE);
	return memory;
}

void free_pages(void *memory, size_t size)
{
	if (memory)
		munmap(memory, size);
}
