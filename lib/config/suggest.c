#include "config/suggest.h"

#include <ctype.h>
#include <stdio.h>

static bool same_letter(char a, char b)
{
	return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Insertions, deletions, changes and swaps of neighbours. Both are within CONFIG_NAME_MAX. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
	size_t rows[3][CONFIG_NAME_MAX + 1] = { 0 };

	for (size_t j = 0; j <= b_length; j++)
		rows[0][j] = j;
	for (size_t i = 1; i <= a_length; i++) {
		size_t *row = rows[i % 3], *above = rows[(i + 2) % 3], *before = rows[(i + 1) % 3];

		row[0] = i;
		for (size_t j = 1; j <= b_length; j++) {
			size_t changed = above[j - 1] + !same_letter(a[i - 1], b[j - 1]);

			row[j] = MIN(MIN(above[j], row[j - 1]) + 1, changed);
			if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
			    same_letter(a[i - 2], b[j - 1]))
				row[j] = MIN(row[j], before[j - 2] + 1);
		}
	}
	return rows[a_length % 3][b_length];
}

void suggestion_offer(struct suggestion *suggestion, const char *known)
{
	/* Other programs write KEY=VALUE. */
	size_t length = strcspn(suggestion->word, "="), known_length = strlen(known);

	if (length > CONFIG_NAME_MAX || known_length > CONFIG_NAME_MAX)
		return;

	size_t distance = edit_distance(suggestion->word, length, known, known_length);

	if (distance <= (length + 1) / 3 &&
	    (!suggestion->best || distance < suggestion->distance)) {
		suggestion->best = known;
		suggestion->distance = distance;
	}
}

const char *suggestion_text(struct suggestion *suggestion, const char *prefix)
{
	if (!suggestion->best)
		return "";
	snprintf(suggestion->text, sizeof(suggestion->text), "; did you mean \"%s%s\"?", prefix,
		 suggestion->best);
	return suggestion->text;
}
