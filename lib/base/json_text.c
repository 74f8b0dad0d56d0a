#include "base/json_text.h"

#include <ctype.h>

#include "base/alloc.h"

static char *after_string(char *at, const char *end)
{
	for (at++; at < end && *at != '"'; at++)
		if (*at == '\\' && at + 1 < end)
			at++;
	return at < end ? at + 1 : at;
}

/** Where the comment that starts at @p at ends, or @p at if no whole comment does. */
static char *after_comment(char *at, const char *end)
{
	bool slash = *at == '/' && at + 1 < end;

	if (slash && at[1] == '*') {
		char *close = memmem(at + 2, (size_t)(end - at - 2), "*/", 2);

		return close ? close + 2 : at;
	}
	if (*at == '#' || (slash && at[1] == '/'))
		while (at < end && *at != '\n' && *at != '\r')
			at++;
	return at;
}

/** Overwrites what strict JSON lacks with blanks, so that line numbers stay true. */
static void blank_extensions(char *at, const char *end)
{
	char *comma = NULL;
	char previous = '[';

	while (at < end) {
		char *comment_end = after_comment(at, end);

		if (comment_end != at) {
			for (; at < comment_end; at++)
				*at = *at == '\n' ? '\n' : ' ';
		} else if (isspace((unsigned char)*at)) {
			at++;
		} else if (*at == '/') {
			return; /* An unclosed comment: the parser stops here too. */
		} else {
			if (comma && (*at == ']' || *at == '}'))
				*comma = ' ';
			comma = *at == ',' && previous != '[' && previous != '{' ? at : NULL;
			previous = *at;
			at = *at == '"' ? after_string(at, end) : at + 1;
		}
	}
}

json_t *json_text_parse(const char *name, const char *text, size_t size, struct error *error)
{
	char *strict = xmalloc(size + 1);
	json_error_t problem;

	memcpy(strict, text, size);
	blank_extensions(strict, strict + size);
	json_t *value = json_loadb(strict, size, JSON_REJECT_DUPLICATES, &problem);

	free(strict);
	if (!value)
		error_set(error, -EINVAL, "%s:%d: bad JSON: %s", name, MAX(problem.line, 1),
			  problem.text);
	return value;
}
