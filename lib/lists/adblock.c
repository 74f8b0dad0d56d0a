#include "lists/adblock.h"

#include <ctype.h>

#include "lists/text_items.h"

#define BADFILTER "badfilter"

/** `##`, `#@#`, `#?#`, `#$#`, `#%#` and `$$` open what a browser does to a page. */
static bool is_cosmetic(const char *text)
{
	const char *hash = strchr(text, '#');

	return (hash && hash[1 + strspn(hash + 1, "@?$%")] == '#') || strstr(text, "$$");
}

bool adblock_is_filter(const char *text)
{
	return text[0] == '/' || text[0] == ':' || text[0] == '@' || strpbrk(text, "|^$") ||
	       is_cosmetic(text);
}

bool adblock_cut_badfilter(char *text)
{
	size_t length = strlen(text), tail = strlen(BADFILTER) + 1;

	if (length <= tail || !strchr("$,", text[length - tail]) ||
	    strcasecmp(text + length - tail + 1, BADFILTER) != 0)
		return false;
	text[length - tail] = '\0';
	return true;
}

static int cut_options(char *text, struct adblock_rule *rule, struct error *error)
{
	char *options = strrchr(text, '$');

	if (!options || (text[0] == '/' && text[strlen(text) - 1] == '/'))
		return 0;
	*options++ = '\0';
	for (const char *option; (option = text_next_field(&options, ","));) {
		if (strcasecmp(option, "important") == 0)
			rule->important = true;
		else if (strcasecmp(option, "all") != 0)
			return error_set(error, -EINVAL, "the option '%.40s' is not supported",
					 option);
	}
	return 0;
}

static int not_a_domain_filter(struct error *error)
{
	return error_set(error, -EINVAL, "a URL filter, not a domain");
}

/** `/ads/` is formally an expression, but its author meant a directory. */
static int parse_expression(char *text, struct entry *entry, struct error *error)
{
	size_t length = strlen(text);

	if (length < 3 || strchr(text + 1, '/') != text + length - 1 || !strpbrk(text, "\\^$[(|+{"))
		return not_a_domain_filter(error);
	text[length - 1] = '\0';
	return entry_of_kind(entry, ENTRY_REGEX, text + 1, error);
}

static bool has_letter_or_digit(const char *text)
{
	for (; *text; text++)
		if (!isascii(*text) || isalnum((unsigned char)*text))
			return true;
	return false;
}

static int parse_pattern(char *text, struct entry *entry, struct error *error)
{
	enum entry_anchor anchor = ANCHOR_NONE;

	if (text_starts_with(text, "||")) {
		anchor = ANCHOR_LABEL;
		text += 2;
	} else if (text[0] == '|' || text_starts_with(text, "://")) {
		anchor = ANCHOR_NAME;
		text += text[0] == '|' ? 1 : 3;
	}

	char *end = text + strcspn(text, "^|");
	bool ends_name = *end != '\0';

	if (strpbrk(text, "/:?=&") || (ends_name && end[1] && strcmp(end, "^|") != 0))
		return not_a_domain_filter(error);
	*end = '\0';
	if (!has_letter_or_digit(text))
		return error_set(error, -EINVAL, "the filter names no domain");
	/* A bare name is read as in a plain list, not as a fragment that may occur anywhere. */
	if (anchor == ANCHOR_NONE && !ends_name)
		return entry_parse(entry, text, error);
	return entry_of_anchored(entry, anchor, text, ends_name, error);
}

int adblock_parse(char *text, struct adblock_rule *rule, struct entry *entry, struct error *error)
{
	*rule = (struct adblock_rule){ .exception = text_starts_with(text, "@@") };
	if (is_cosmetic(text))
		return error_set(error, -EINVAL, "a cosmetic filter, not a domain");
	rule->cancels = adblock_cut_badfilter(text);
	if (rule->cancels)
		return 0;
	text += rule->exception ? 2 : 0;
	if (cut_options(text, rule, error) < 0)
		return -EINVAL;
	return text[0] == '/' ? parse_expression(text, entry, error)
			      : parse_pattern(text, entry, error);
}
