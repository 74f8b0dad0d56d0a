/* The options behind a directive's arguments: "-name value", "--name=value", "-na value", "-n". */
#include <ctype.h>

#include "config/parser.h"
#include "config/suggest.h"

struct option_match {
	const struct config_option *option;
	const struct config_option *rival; /**< Another one that the abbreviation fits. */
	size_t offset;
};

static bool looks_like_option(const char *word)
{
	return word[0] == '-' && isalpha((unsigned char)word[1 + (word[1] == '-')]);
}

static struct option_match find_option(const struct config_option *row, const char *name,
				       struct suggestion *suggestion)
{
	size_t length = strcspn(name, "="), offset = 0;
	struct option_match match = { 0 };

	while (row) {
		if (!row->name) {
			offset += row->more_offset;
			row = row->more;
			continue;
		}

		bool fits = length > 0 && strncasecmp(name, row->name, length) == 0;

		if (suggestion)
			suggestion_offer(suggestion, row->name);
		if ((fits && !row->name[length]) || (length == 1 && *name == row->letter))
			return (struct option_match){ .option = row, .offset = offset };
		if (fits)
			match = (struct option_match){ row, match.option, offset };
		row++;
	}
	return match;
}

static const char *take_value(struct parser *parser)
{
	const char *word = parser_take(parser);

	if (!word || !looks_like_option(word))
		return word;
	parser->next_word--;
	return NULL;
}

static int skip_unknown(struct parser *parser, const char *word)
{
	struct suggestion suggestion = { .word = word + strspn(word, "-") };

	find_option(parser->directive->options, suggestion.word, &suggestion);

	const char *hint = suggestion_text(&suggestion, "-");
	const char *what = *word == '-' ? "unknown option" : "stray word";

	if (*word == '-' || suggestion.best)
		take_value(parser);
	if (parser->directive->strict_options)
		return parser_error(parser, "%s \"%.200s\"%s", what, word, hint);
	parser_warn(parser, "%s \"%.200s\" is ignored%s", what, word, hint);
	return 0;
}

static int read_option(struct parser *parser, const char *attached, void *to)
{
	const struct field *field = &parser->option->field;

	if (field->bare)
		return attached ? parser_error(parser, "takes no value")
				: field->read(parser, field, NULL, to);

	const char *value = attached ? attached + 1 : take_value(parser);

	return value ? field->read(parser, field, value, to)
		     : parser_error(parser, "a value is missing");
}

static int take_option(struct parser *parser, const char *word, char *structure)
{
	if (!looks_like_option(word))
		return skip_unknown(parser, word);

	struct option_match match =
		find_option(parser->directive->options, word + strspn(word, "-"), NULL);

	if (!match.option)
		return skip_unknown(parser, word);
	if (match.rival) {
		take_value(parser);
		return parser_error(parser, "\"%s\" could be -%s or -%s", word, match.rival->name,
				    match.option->name);
	}
	parser->option = match.option;

	void *to = structure ? structure + match.offset + match.option->field.offset : NULL;
	int result = read_option(parser, strchr(word, '='), to);

	parser->option = NULL;
	return result;
}

int parser_take_options(struct parser *parser, void *structure)
{
	int result = 0;

	for (const char *word; (word = parser_take(parser));)
		if (take_option(parser, word, structure) < 0)
			result = -EINVAL;
	return result;
}
