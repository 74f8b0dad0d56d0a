/*
 * The one error convention: a function returns 0 or a negative errno (or NULL), and where a
 * person will read the cause it also fills a struct error.
 */
#pragma once

#include <errno.h>

#include "base/util.h"

struct error {
	char text[1024];
};

/** Sets the text and returns @p code, a negative errno. */
PRINTF_LIKE(3, 4) int error_set(struct error *error, int code, const char *format, ...);
/** Like error_set(), with ": " and the text of the current errno appended. Returns -errno. */
PRINTF_LIKE(2, 3) int error_errno(struct error *error, const char *format, ...);

enum diag_level {
	DIAG_NOTE,
	DIAG_WARNING,
	DIAG_ERROR
};

/** Collects the problems of a file that is read to its end whatever is wrong with it. */
struct diag {
	/** Receives "file:line: warning: text", control characters escaped. May be NULL. */
	void (*print)(void *context, enum diag_level level, const char *line);
	void *context;
	unsigned warnings, errors;
	struct error first_error;
};

/** @p file may be NULL and @p line 0 where there is none. */
PRINTF_LIKE(5, 6)
void diag_report(struct diag *diag, enum diag_level level, const char *file, unsigned line,
		 const char *format, ...);

/** Ready-made values for diag.print. */
void diag_print_stderr(void *context, enum diag_level level, const char *line);
void diag_print_log(void *context, enum diag_level level, const char *line);
