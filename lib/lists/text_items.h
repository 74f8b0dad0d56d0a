/* Splits a text list into items, leaving out comments and the YAML around a Clash payload. */
#pragma once

#include "base/text_file.h"

#define ITEM_MAX 8192

struct text_items {
	struct text_lines lines;
	char *flow;         /**< The rest of this line, inside `payload: [...]`. */
	bool in_flow;       /**< Between those brackets. */
	bool clash;         /**< The current item is an element of a YAML sequence. */
	bool adblock;       /**< The file has shown an Adblock header or comment. */
	const char *source; /**< The current item as written, for messages. */
	/** A copy to cut up, without quotes or trailing comment; empty if the item is too long. */
	char text[ITEM_MAX];
};

/** Cuts up @p content in place. */
void text_items_init(struct text_items *items, struct strbuf *content);
/** False at the end. The item's line is `lines.number`. */
bool text_items_next(struct text_items *items);

/** Cuts the next field off @p *cursor, without blanks at its ends. NULL after the last. */
char *text_next_field(char **cursor, const char *separators);
/** Whether @p text starts with @p prefix, in any case. */
bool text_starts_with(const char *text, const char *prefix);
