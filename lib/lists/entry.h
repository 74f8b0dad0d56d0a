/* One entry of a domain list, and its text. The parsers return 0 or -EINVAL. */
#pragma once

#include "base/error.h"
#include "lists/list_stats.h"

#define ENTRY_DATA_MAX 4000

/** Opens a wildcard that may begin at any label of the name, not only the first. */
#define WILDCARD_ANY_LABEL "||"

struct entry {
	enum entry_kind kind;
	size_t size;
	/** A lower-cased wire name or, for a pattern, text. Its final zero counts either way. */
	uint8_t data[ENTRY_DATA_MAX + 1];
};

/** Where the body of an Adblock-style pattern may begin. */
enum entry_anchor {
	ANCHOR_NAME,
	ANCHOR_LABEL,
	ANCHOR_NONE
};

/** Whether entries of this kind go to Hyperscan rather than the table. */
static inline bool entry_is_pattern(enum entry_kind kind)
{
	return kind >= ENTRY_KEYWORD;
}

/** Reads @p text, which has no marker or prefix, as an entry of @p kind. */
int entry_of_kind(struct entry *entry, enum entry_kind kind, const char *text, struct error *error);
/** Reads any form that domain_builder_add_entry() lists. */
int entry_parse(struct entry *entry, const char *text, struct error *error);
/** Whether @p text starts with `full:` or one of its kin. */
bool entry_has_prefix(const char *text);
/** Makes the cheapest entry for @p body, which may hold stars and may have to end the name. */
int entry_of_anchored(struct entry *entry, enum entry_anchor anchor, const char *body,
		      bool ends_name, struct error *error);

void entry_format(enum entry_kind kind, const uint8_t *data, char *text, size_t text_size);
