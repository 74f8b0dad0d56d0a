/* Finds the known word that a misspelt one most likely stands for. */
#pragma once

#include "config/common.h"

/** Start with { .word = ... }, then offer each known word. */
struct suggestion {
	const char *word;
	const char *best;
	size_t distance;
	char text[CONFIG_NAME_MAX + 32];
};

void suggestion_offer(struct suggestion *suggestion, const char *known);
/** "; did you mean ...?" with @p prefix before the word, or "" if none is near. */
const char *suggestion_text(struct suggestion *suggestion, const char *prefix);
