/* Domain lists in text. Each line is recognised by itself, so a file may mix the formats. */
#include <ctype.h>
#include <jansson.h>

#include "lists/adblock.h"
#include "lists/text_items.h"
#include "lists/text_list.h"

#define BLANKS " \t"

enum style {
	STYLE_PLAIN,
	STYLE_HOSTS,
	STYLE_ADBLOCK,
	STYLE_DNSMASQ,
	STYLE_SMARTDNS,
	STYLE_V2RAY,
	STYLE_CLASH,
	STYLES
};

/** Each role overrules those before it. */
enum role {
	ROLE_MEMBER,
	ROLE_EXCEPTION,
	ROLE_IMPORTANT,
	ROLE_IMPORTANT_EXCEPTION,
	ROLES
};

struct reader {
	struct text_items items;
	struct list_draft *draft;
	json_t *cancelled; /**< An object whose keys are the rules that `$badfilter` names. */
	unsigned terms[ROLES];
	size_t by_role[ROLES], by_style[STYLES];
	bool expression_refused;
	struct entry entry;
	struct error error;
};

static int unusable(struct reader *reader, const char *cause)
{
	return error_set(&reader->error, -EINVAL, "%s", cause);
}

static bool role_removes(enum role role)
{
	return role == ROLE_EXCEPTION || role == ROLE_IMPORTANT_EXCEPTION;
}

static int open_overruling_terms(struct reader *reader)
{
	for (enum role role = ROLE_EXCEPTION; role < ROLES; role++) {
		list_draft_open_formula(reader->draft, role_removes(role));
		int term = list_draft_add_operand(reader->draft, FORMULA_TERM, &reader->error);

		if (term < 0)
			return term;
		reader->terms[role] = (unsigned)term;
	}
	return 0;
}

/** No top-level domain is a number, so such a name of several labels is an address. */
static bool looks_like_address(const struct entry *entry)
{
	const uint8_t *last = entry->data;

	if (entry_is_pattern(entry->kind) || entry->size < 3 || !isdigit(last[entry->size - 2]))
		return false;
	while (last[*last + 1])
		last += *last + 1;
	return strspn((const char *)last + 1, "0123456789") == *last;
}

/** Adds the entry just parsed, if @p parsed is 0. */
static int add(struct reader *reader, int parsed, enum role role)
{
	int result = parsed;

	if (!result && looks_like_address(&reader->entry))
		result = unusable(reader, "an address or a number, not a domain name");
	if (!result && role != ROLE_MEMBER && !reader->terms[role])
		result = open_overruling_terms(reader);
	if (result < 0)
		return result;
	result = list_draft_add(reader->draft, reader->terms[role], &reader->entry,
				reader->items.lines.number, &reader->error);
	reader->expression_refused = result == -EINVAL;
	reader->by_role[role] += result == 0;
	return result;
}

static int add_parsed(struct reader *reader, const char *text, enum role role)
{
	return add(reader, entry_parse(&reader->entry, text, &reader->error), role);
}

static int add_of_kind(struct reader *reader, enum entry_kind kind, const char *text)
{
	return add(reader, entry_of_kind(&reader->entry, kind, text, &reader->error), ROLE_MEMBER);
}

/** For a line of several names: one bad name does not take the others with it. */
static int worse_of(int a, int b)
{
	return a == -E2BIG || b == 0 ? a : b;
}

static bool is_one_of(const char *word, size_t length, const char *const *words)
{
	for (; *words; words++)
		if (strlen(*words) == length && strncasecmp(word, *words, length) == 0)
			return true;
	return false;
}

static int read_hosts(struct reader *reader, char *names)
{
	static const char *const own_names[] = {
		"localhost",
		"localhost.localdomain",
		"localhost4",
		"localhost6",
		"localhost4.localdomain4",
		"localhost6.localdomain6",
		"local",
		"broadcasthost",
		"ip6-localhost",
		"ip6-loopback",
		"ip6-localnet",
		"ip6-mcastprefix",
		"ip6-allnodes",
		"ip6-allrouters",
		"ip6-allhosts",
		"0.0.0.0",
		NULL,
	};
	int result = 0;

	*strchrnul(names, '#') = '\0';
	for (const char *name; result != -E2BIG && (name = text_next_field(&names, BLANKS));) {
		size_t length = strlen(name);

		if (is_one_of(name, length - (name[length - 1] == '.'), own_names))
			continue;
		result = worse_of(result, name[0] == '*' && name[1]
						  ? add_parsed(reader, name, ROLE_MEMBER)
						  : add_of_kind(reader, ENTRY_EXACT, name));
	}
	return result;
}

/** `/a/b/VALUE`, as dnsmasq and SmartDNS write it. SmartDNS's value `-` lifts a rule. */
static int read_slashed(struct reader *reader, char *text)
{
	char *value = strrchr(text, '/');
	int result = 0;

	text += text[0] == '"';
	if (text[0] != '/' || value <= text + 1)
		return unusable(reader, "the directive names no domain");
	char *url = strstr(text, "://");

	if (url)
		value = memrchr(text, '/', (size_t)(url - text));
	*value++ = '\0';
	enum role role = strcmp(value, "-") == 0 ? ROLE_EXCEPTION : ROLE_MEMBER;

	text++;
	for (const char *name; result != -E2BIG && (name = text_next_field(&text, "/"));)
		result = worse_of(result, add_parsed(reader, strcmp(name, "#") ? name : ".", role));
	return result;
}

static int read_v2ray(struct reader *reader, char *text)
{
	char *attribute = strchr(text, '@');

	if (attribute && strchr(BLANKS ":", attribute[-1])) {
		attribute[-1] = '\0';
		text = text_next_field(&text, "");
	}
	return add_parsed(reader, text, ROLE_MEMBER);
}

static int read_adblock(struct reader *reader, char *text)
{
	struct adblock_rule rule;

	if (json_object_get(reader->cancelled, text))
		return 0;
	int result = adblock_parse(text, &rule, &reader->entry, &reader->error);

	if (rule.cancels)
		return 0;
	if (rule.important)
		return add(reader, result,
			   rule.exception ? ROLE_IMPORTANT_EXCEPTION : ROLE_IMPORTANT);
	return add(reader, result, rule.exception ? ROLE_EXCEPTION : ROLE_MEMBER);
}

/** Clash's star is exactly one label, which a wildcard of ours cannot say. */
static int read_clash_stars(struct reader *reader, const char *text)
{
	struct strbuf expression = { 0 };
	bool below = text[0] == '.', suffix = text_starts_with(text, "+.");

	text += below + 2 * suffix;
	int result = entry_of_kind(&reader->entry, ENTRY_WILDCARD, text, &reader->error);

	if (result < 0)
		return result;
	strbuf_add_text(&expression, below ? "\\." : suffix ? "(^|\\.)" : "^");
	for (const char *at = (const char *)reader->entry.data; *at; at++) {
		if (strchr("*?.", *at))
			strbuf_add_text(&expression, *at == '.'   ? "\\."
						     : *at == '*' ? "[^.]+"
								  : "[^.]");
		else
			strbuf_add(&expression, at, 1);
	}
	strbuf_add_text(&expression, "$");
	result = add_of_kind(reader, ENTRY_REGEX, expression.data);
	strbuf_free(&expression);
	return result;
}

static int read_clash_domain(struct reader *reader, const char *text)
{
	if (strcmp(text, "*") == 0)
		return add_of_kind(reader, ENTRY_CHILD, ".");
	if (text[0] && strchr(text + 1, '*'))
		return read_clash_stars(reader, text);
	if (text_starts_with(text, "*."))
		return add_of_kind(reader, ENTRY_CHILD, text + 2);
	if (text[0] == '*')
		return read_clash_stars(reader, text);
	if (text_starts_with(text, "+."))
		return add_of_kind(reader, ENTRY_SUFFIX, text + 2);
	return text[0] == '.' ? add_of_kind(reader, ENTRY_BELOW, text + 1)
			      : add_of_kind(reader, ENTRY_EXACT, text);
}

/** `TYPE,VALUE[,POLICY]` */
static int read_classical(struct reader *reader, char *text)
{
	static const struct {
		const char *name;
		enum entry_kind kind;
	} types[] = {
		{ "DOMAIN", ENTRY_EXACT },           { "DOMAIN-SUFFIX", ENTRY_SUFFIX },
		{ "DOMAIN-KEYWORD", ENTRY_KEYWORD }, { "DOMAIN-WILDCARD", ENTRY_WILDCARD },
		{ "DOMAIN-REGEX", ENTRY_REGEX },     { "HOST", ENTRY_EXACT },
		{ "HOST-SUFFIX", ENTRY_SUFFIX },     { "HOST-KEYWORD", ENTRY_KEYWORD },
	};
	const char *type = text_next_field(&text, ",");

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		if (strcasecmp(type, types[i].name) != 0)
			continue;
		const char *value = text_next_field(&text, types[i].kind == ENTRY_REGEX ? "" : ",");

		return add_of_kind(reader, types[i].kind, value ? value : "");
	}
	return unusable(reader, "not a rule about domain names");
}

/** In a browser's list, `.banner.` and `_ad.gif` are pieces of URLs. */
static int read_plain(struct reader *reader, char *text)
{
	if (!reader->items.adblock)
		*strchrnul(text, '#') = '\0';
	if (text[0] == '\0' || (text[0] == '-' && text[1] != '.'))
		return unusable(reader, "not a domain name");
	if (reader->items.adblock &&
	    (strchr("._-", text[0]) || strchr("._-", text[strlen(text) - 1])))
		return unusable(reader, "a URL filter, not a domain");
	return add_parsed(reader, text, ROLE_MEMBER);
}

static bool is_address(const char *word, size_t length)
{
	char text[IP_TEXT_MAX];
	struct ip ip;

	if (length >= sizeof(text))
		return false;
	memcpy(text, word, length);
	text[length] = '\0';
	*strchrnul(text, '%') = '\0';
	return ip_parse(text, &ip) == 0;
}

/** @p *rest is set to the part that the style's reader wants. */
static enum style style_of(const struct text_items *items, char *text, char **rest)
{
	static const char *const dnsmasq[] = {
		"server", "address", "local", "ipset", "nftset", NULL
	};
	static const char *const smartdns[] = { "address", "nameserver", "domain-rules",
						"ipset",   "nftset",     NULL };
	size_t word = strcspn(text, BLANKS "=,:/|^$#@");
	char *after = text + word + strspn(text + word, BLANKS);

	*rest = text;
	if (text[word] == '\0')
		return items->clash ? STYLE_CLASH : STYLE_PLAIN;
	if (entry_has_prefix(text))
		return STYLE_V2RAY;
	if (items->clash || (*after == ',' && word > 0 && !memchr(text, '.', word)))
		return STYLE_CLASH;
	if (*after == '=' && is_one_of(text, word, dnsmasq)) {
		*rest = after + 1 + strspn(after + 1, BLANKS);
		return STYLE_DNSMASQ;
	}
	if (after > text + word && is_one_of(text, word, smartdns)) {
		*rest = after;
		return STYLE_SMARTDNS;
	}
	if (after > text + word && *after == '@')
		return STYLE_V2RAY;
	word = strcspn(text, BLANKS);
	if (text[word] && is_address(text, word)) {
		*rest = text + word;
		return STYLE_HOSTS;
	}
	/* `/x.test/` is SmartDNS's pattern, unless the file is a browser's. */
	if (!items->adblock && text[0] == '/' && strchr(text + 1, '/') == text + strlen(text) - 1 &&
	    strchr(text, '.') && !strpbrk(text, "\\^$[(|+{") && !strstr(text, ".*"))
		return STYLE_SMARTDNS;
	return adblock_is_filter(text) ? STYLE_ADBLOCK : STYLE_PLAIN;
}

static int read_clash(struct reader *reader, char *text)
{
	return strchr(text, ',') ? read_classical(reader, text) : read_clash_domain(reader, text);
}

static const struct {
	const char *name;
	int (*read)(struct reader *reader, char *text);
} styles[STYLES] = {
	[STYLE_PLAIN] = { "domains", read_plain },
	[STYLE_HOSTS] = { "hosts", read_hosts },
	[STYLE_ADBLOCK] = { "adblock", read_adblock },
	[STYLE_DNSMASQ] = { "dnsmasq", read_slashed },
	[STYLE_V2RAY] = { "v2ray", read_v2ray },
	[STYLE_SMARTDNS] = { "smartdns", read_slashed },
	[STYLE_CLASH] = { "clash", read_clash },
};

static int read_items(struct reader *reader, struct list_report *report)
{
	struct text_items *items = &reader->items;

	while (text_items_next(items)) {
		char *rest;
		enum style style = style_of(items, items->text, &rest);
		int result = styles[style].read(reader, rest);

		if (result == 0)
			reader->by_style[style]++;
		else if (result != -EINVAL)
			return list_report_refusal(report, result, items->lines.number,
						   reader->error.text);
		else if (reader->expression_refused)
			list_report_expression(report, items->lines.number, items->source,
					       reader->error.text);
		else
			list_report_unusable(report, items->lines.number, items->source,
					     reader->error.text);
		reader->expression_refused = false;
	}
	return 0;
}

/** A `$badfilter` line may follow the rule that it cancels, so they are all found first. */
static json_t *find_cancelled(const struct strbuf *content)
{
	struct strbuf copy = { 0 };
	struct text_items items;

	if (!strcasestr(strbuf_text(content), "badfilter"))
		return NULL;
	json_t *cancelled = json_object();

	strbuf_add(&copy, content->data, content->length);
	for (text_items_init(&items, &copy); text_items_next(&items);)
		if (adblock_cut_badfilter(items.text))
			json_object_set_new_nocheck(cancelled, items.text, json_true());
	strbuf_free(&copy);
	return cancelled;
}

/** Plain names occur in every format, so any other style says more about the file. */
static const char *format_of(const struct reader *reader)
{
	enum style best = STYLE_PLAIN;

	for (enum style style = STYLE_HOSTS; style < STYLES; style++)
		if (reader->by_style[style] > (best == STYLE_PLAIN ? 0 : reader->by_style[best]))
			best = style;
	return styles[best].name;
}

int text_list_read_domains(struct strbuf *content, struct list_draft *draft,
			   struct list_report *report)
{
	struct reader reader = { .draft = draft,
				 .cancelled = find_cancelled(content),
				 .terms = { [ROLE_MEMBER] = draft->list } };

	text_items_init(&reader.items, content);
	int result = read_items(&reader, report);
	size_t members = reader.by_role[ROLE_MEMBER] + reader.by_role[ROLE_IMPORTANT];
	size_t exceptions =
		reader.by_role[ROLE_EXCEPTION] + reader.by_role[ROLE_IMPORTANT_EXCEPTION];

	json_decref(reader.cancelled);
	if (result < 0)
		return result;
	report->stats->format = format_of(&reader);
	report->stats->exceptions += exceptions;
	if (members + exceptions == 0 && report->unusable > 0)
		return list_report_refusal(report, -EINVAL, 0,
					   "not a domain list: none of its lines can be used");
	if (exceptions > 0 && report->stats->entries == report->stats->exceptions)
		diag_report(report->diag, DIAG_WARNING, report->name, 0,
			    "the list holds only exceptions, so it matches nothing");
	return 0;
}
