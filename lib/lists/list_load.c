#include "lists/list_load.h"

#include "base/text_file.h"
#include "lists/rule_set.h"
#include "lists/text_items.h"
#include "lists/text_list.h"

#define MARKUP_SEARCH 2048

/** A list's bytes, and its rules if it turns out to be a rule-set. */
struct source {
	struct strbuf content;
	bool is_rule_set;
	struct rule_set rule_set;
};

static void source_deinit(struct source *source)
{
	strbuf_free(&source->content);
	rule_set_deinit(&source->rule_set);
}

static int source_from_file(struct source *source, const char *path, struct diag *diag)
{
	struct error error;
	int result = file_read(path, LIST_BYTES_MAX, &source->content, &error);

	if (result < 0)
		diag_report(diag, DIAG_ERROR, NULL, 0, "%s", error.text);
	return result;
}

static int source_from_bytes(struct source *source, const char *name, const void *data, size_t size,
			     struct diag *diag)
{
	if (size > LIST_BYTES_MAX) {
		diag_report(diag, DIAG_ERROR, name, 0, "the list is larger than %u MiB",
			    LIST_BYTES_MAX >> 20);
		return -EFBIG;
	}
	strbuf_add(&source->content, data, size);
	return 0;
}

/** What a web server sends in place of a list. Its text could hold lines that look like names. */
static bool is_markup(const struct strbuf *content)
{
	const char *text = strbuf_text(content);
	const char *end = text + MIN(content->length, MARKUP_SEARCH);
	const char *line = text + strspn(text, " \t\r\n");

	if (*line == '<')
		return true;
	for (; line < end; line += strspn(line, " \t\r\n")) {
		if (text_starts_with(line, "<html") || text_starts_with(line, "<!doctype"))
			return true;
		line += strcspn(line, "\r\n");
	}
	return false;
}

/** Text copied from a page of documentation may bring its Markdown fence along. */
static void blank_fence(struct strbuf *content)
{
	char *fence = content->data + strspn(content->data, " \t\r\n");

	if (!text_starts_with(fence, "```"))
		return;
	for (; fence; fence = strstr(fence, "```"))
		memset(fence, ' ', strcspn(fence, "\r\n"));
}

/** Leaves either plain text or a decoded rule-set. */
static int source_unpack(struct source *source, struct list_report *report)
{
	struct strbuf *content = &source->content;
	struct error error;
	int result = text_gunzip(content, LIST_BYTES_MAX, &error);
	bool binary = !result && rule_set_is_binary(content);

	if (!result && !binary)
		result = text_decode(content, &error);
	if (!result && !binary && is_markup(content))
		result = error_set(&error, -EINVAL, "this is an HTML or XML page, not a list");
	if (result < 0)
		return list_report_refusal(report, result, 0, error.text);

	if (!binary)
		blank_fence(content);
	source->is_rule_set = binary || rule_set_is_source(content);
	/* Read line by line, a rule-set's names and addresses would lose their conditions. */
	if (!source->is_rule_set &&
	    memmem(content->data, MIN(content->length, MARKUP_SEARCH), "\"rules\":", 8))
		return list_report_refusal(
			report, -EINVAL, 0,
			"this looks like a rule-set, but it does not start with '{'");
	if (!source->is_rule_set)
		return 0;
	report->stats->format = binary ? "srs" : "sing-box";
	result = binary ? rule_set_decode_binary(&source->rule_set, content, report)
			: rule_set_decode_source(&source->rule_set, content, report);
	strbuf_free(content);
	return result;
}

static int load_domains(struct source *source, struct domain_builder *builder, unsigned list,
			const char *name, struct diag *diag)
{
	struct list_draft draft;

	if (list >= DOMAIN_LISTS_MAX) {
		diag_report(diag, DIAG_ERROR, name, 0, "more than %d domain lists",
			    DOMAIN_LISTS_MAX);
		source_deinit(source);
		return -E2BIG;
	}
	list_draft_begin(&draft, builder, list, name);
	struct list_report report = { .name = name, .diag = diag, .stats = draft.stats };
	int result = source_unpack(source, &report);

	if (!result && source->is_rule_set)
		result = rule_set_to_domains(&source->rule_set, &draft, &report);
	else if (!result)
		result = text_list_read_domains(&source->content, &draft, &report);
	source_deinit(source);
	if (result < 0)
		list_draft_roll_back(&draft);
	else
		list_report_finish(&report);
	return result;
}

int domain_list_load_file(struct domain_builder *builder, unsigned list, const char *path,
			  struct diag *diag)
{
	struct source source = { 0 };
	int result = source_from_file(&source, path, diag);

	return result < 0 ? result : load_domains(&source, builder, list, path, diag);
}

int domain_list_load_bytes(struct domain_builder *builder, unsigned list, const char *name,
			   const void *data, size_t size, struct diag *diag)
{
	struct source source = { 0 };
	int result = source_from_bytes(&source, name, data, size, diag);

	return result < 0 ? result : load_domains(&source, builder, list, name, diag);
}

static struct ip_set *load_addresses(struct source *source, const char *name, const char *country,
				     struct list_stats *stats, struct diag *diag)
{
	struct list_stats found = { 0 };
	struct list_report report = { .name = name, .diag = diag, .stats = &found };
	struct ip_set_builder builder = { 0 };
	int result = source_unpack(source, &report);

	if (!result && source->is_rule_set)
		result = rule_set_to_addresses(&source->rule_set, &builder, &report);
	else if (!result)
		result = text_list_read_addresses(&source->content, country, &builder, &report);
	source_deinit(source);
	if (result < 0) {
		VEC_FREE(&builder.ranges);
		return NULL;
	}
	struct ip_set *set = ip_set_finish(&builder);

	list_report_finish(&report);
	found.by_kind[ENTRY_ADDRESS] = found.entries;
	found.memory = sizeof(*set) + set->count * sizeof(set->ranges[0]);
	if (stats)
		*stats = found;
	return set;
}

struct ip_set *ip_list_load_file(const char *path, const char *country, struct list_stats *stats,
				 struct diag *diag)
{
	struct source source = { 0 };

	if (source_from_file(&source, path, diag) < 0)
		return NULL;
	return load_addresses(&source, path, country, stats, diag);
}

struct ip_set *ip_list_load_bytes(const char *name, const void *data, size_t size,
				  const char *country, struct list_stats *stats, struct diag *diag)
{
	struct source source = { 0 };

	if (source_from_bytes(&source, name, data, size, diag) < 0)
		return NULL;
	return load_addresses(&source, name, country, stats, diag);
}
