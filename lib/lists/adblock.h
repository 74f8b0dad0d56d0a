/* The part of Adblock filter syntax that speaks of whole host names. */
#pragma once

#include "lists/entry.h"

struct adblock_rule {
	bool exception, important;
	bool cancels; /**< `$badfilter`: switches another rule off, and has no entry. */
};

/** Whether @p text has a mark that only Adblock filters have. */
bool adblock_is_filter(const char *text);

/** Cuts up @p text. @return 0, or -EINVAL for a filter that needs more than a name to decide. */
int adblock_parse(char *text, struct adblock_rule *rule, struct entry *entry, struct error *error);

/** If @p text ends in the badfilter option, cuts that off, leaving the rule that it cancels. */
bool adblock_cut_badfilter(char *text);
