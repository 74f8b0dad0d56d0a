#include "lists/text_items.h"

#include <ctype.h>

#define BLANKS " \t"

bool text_starts_with(const char *text, const char *prefix)
{
	return (*text | 0x20) == (*prefix | 0x20) && strncasecmp(text, prefix, strlen(prefix)) == 0;
}

static void trim_end(const char *start, char *end)
{
	while (end > start && (end[-1] == ' ' || end[-1] == '\t'))
		end--;
	*end = '\0';
}

char *text_next_field(char **cursor, const char *separators)
{
	char *field = *cursor + strspn(*cursor, BLANKS);
	char *end = field + strcspn(field, separators);

	if (*field == '\0')
		return NULL;
	*cursor = end + (*end != '\0');
	trim_end(field, end);
	return field;
}

void text_items_init(struct text_items *items, struct strbuf *content)
{
	*items = (struct text_items){ .lines = text_lines_of(content) };
}

static bool starts_comment(const char *text)
{
	return text[0] == '#' || text[0] == '!' || text[0] == ';' ||
	       (text[0] == '/' && text[1] == '/');
}

/** `address #6` is a whole directive, not the name "address" and a comment. */
static bool is_smartdns_block(const char *text, const char *mark)
{
	return text_starts_with(text, "address") &&
	       text + strlen("address") + strspn(text + strlen("address"), BLANKS) == mark;
}

static void cut_comment(char *text)
{
	for (char *blank = text; (blank = strpbrk(blank, BLANKS)); blank++) {
		if (starts_comment(blank + 1) && !is_smartdns_block(text, blank + 1)) {
			trim_end(text, blank);
			return;
		}
	}
}

/** The closing quote of the string that @p text opens, or NULL. */
static char *closing_quote(char *text)
{
	if (*text != '"' && *text != '\'')
		return NULL;
	for (char *at = text + 1; *at; at++) {
		if (*at == *text)
			return at;
		at += *text == '"' && at[0] == '\\' && at[1];
	}
	return NULL;
}

static void unquote(char *text)
{
	const char *close = closing_quote(text);
	bool has_escapes = *text == '"';
	char *out = text;

	if (!close || (close[1] && strcmp(close + 1, ",") != 0))
		return;
	for (const char *at = text + 1 + strspn(text + 1, BLANKS); at < close; at++) {
		at += has_escapes && at[0] == '\\' && (at[1] == '\\' || at[1] == '"');
		*out++ = *at;
	}
	trim_end(text, out);
}

static bool take(struct text_items *items, const char *source, bool clash)
{
	size_t size = strlen(source) + 1;

	items->source = source;
	items->clash = clash;
	items->text[0] = '\0';
	if (size <= sizeof(items->text)) {
		memcpy(items->text, source, size);
		cut_comment(items->text);
		unquote(items->text);
	}
	return true;
}

static bool take_from_flow(struct text_items *items)
{
	char *start = items->flow + strspn(items->flow, BLANKS ",");
	char *end = closing_quote(start);

	end = end ? end : start;
	end += strcspn(end, ",]#");
	items->in_flow = *end != ']';
	items->flow = *end == ',' ? end + 1 : NULL;
	trim_end(start, end);
	return *start && take(items, start, true);
}

/** `|CIDR|CC|` as a spreadsheet saves it, `;CIDR;CC;`, is no comment. */
static bool is_table_row(const char *line)
{
	return line[0] == ';' && isxdigit((unsigned char)line[1]) && !strchr(line, ' ') &&
	       line[strlen(line) - 1] == ';';
}

/** Whether @p line only frames the list. */
static bool read_frame(struct text_items *items, char *line)
{
	if (line[0] == '!' || text_starts_with(line, "[adblock"))
		items->adblock = true;
	else if (text_starts_with(line, "payload:"))
		line += strlen("payload:");
	else
		return !*line || (starts_comment(line) && !is_table_row(line)) ||
		       strcmp(line, "---") == 0;

	line += strspn(line, BLANKS);
	if (!items->adblock && line[0] == '[') {
		items->in_flow = true;
		items->flow = line + 1;
	}
	return true;
}

bool text_items_next(struct text_items *items)
{
	for (;;) {
		while (items->flow)
			if (take_from_flow(items))
				return true;

		char *line = text_lines_next(&items->lines);

		if (!line)
			return false;
		if (items->in_flow)
			items->flow = line;
		else if (line[0] == '-' && (line[1] == ' ' || line[1] == '\t'))
			return take(items, line + 1 + strspn(line + 1, BLANKS), true);
		else if (!read_frame(items, line))
			return take(items, line, false);
	}
}
