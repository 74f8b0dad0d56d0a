/* The lexical rules of a configuration file: words, quotes, comments and continuations. */
#pragma once

#include "base/text_file.h"
#include "base/vec.h"

/** One directive, cut into words. All zero is empty. */
struct words {
	VEC(char *) list; /**< They point into `text`. */
	struct strbuf text;
	unsigned line; /**< Where the directive starts. */
};

/**
 * Replaces @p words with the next directive of @p lines.
 * @retval -ENOENT  There is no other.
 * @retval -EINVAL  It is malformed; the next call goes on behind it.
 */
int words_read(struct words *words, struct text_lines *lines, struct error *error);
void words_free(struct words *words);

/** Appends @p word so that words_read() gives it back. It must hold no line break. */
void words_quote(struct strbuf *out, const char *word);
