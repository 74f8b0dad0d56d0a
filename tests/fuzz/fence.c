/* NOLINTNEXTLINE(clang-diagnostic-reserved-macro-identifier) */
#undef _FORTIFY_SOURCE /* It would define open() in the header. */

#include "fence.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <stdarg.h>
#include <stdbool.h>
#include <string.h>

static const char *allowed;

void fence_set(const char *directory)
{
	allowed = directory;
}

static bool is_inside(const char *path)
{
	if (!allowed)
		return true;

	size_t length = strlen(allowed);

	return strncmp(path, allowed, length) == 0 && path[length] == '/' &&
	       !strchr(path + length + 1, '/') && strcmp(path + length, "/..") != 0;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved. */
int open(const char *path, int flags, ...)
{
	mode_t mode = 0;

	if (flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE) {
		va_list arguments;

		va_start(arguments, flags);
		mode = va_arg(arguments, mode_t);
		va_end(arguments);
	}
	if (is_inside(path) || strcmp(path, allowed) == 0)
		return openat(AT_FDCWD, path, flags, mode);
	errno = EACCES;
	return -1;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int glob(const char *pattern, int flags, int (*on_error)(const char *, int), glob_t *found)
{
	__typeof__(glob) *real_glob = dlsym(RTLD_NEXT, "glob");

	if (is_inside(pattern))
		return real_glob(pattern, flags, on_error, found);
	*found = (glob_t){ 0 };
	return GLOB_NOMATCH;
}
