#include "base/json_text.h"
#include "base/text_file.h"
#include "formats/convert_pvt.h"

static bool has_any(const json_t *root, const char *const *keys)
{
	for (; *keys; keys++)
		if (json_object_get(root, *keys))
			return true;
	return false;
}

static bool looks_like_json(const char *text)
{
	text += strspn(text, " \t\r\n");
	while (*text == '#') {
		text += strcspn(text, "\r\n");
		text += strspn(text, " \t\r\n");
	}
	return *text == '{' || *text == '/';
}

static json_t *read_tree(const char *path, struct error *error)
{
	struct strbuf text = { 0 };

	if (text_file_read(path, CONVERT_FILE_SIZE_MAX, &text, error) < 0)
		return NULL;

	json_t *root = looks_like_json(text.data)
			       ? json_text_parse(path, text.data, text.length, error)
			       : convert_parse_yaml(path, &text, error);

	strbuf_free(&text);
	return root;
}

int convert_file(const char *path, struct strbuf *out, struct diag *diag)
{
	static const char *const sing_box_keys[] = { "dns",       "experimental", "inbounds",
						     "outbounds", "route",        NULL };
	static const char *const cresky_keys[] = { "upstreams", "domain.cache", "cache",
						   "lists",     "listener",     NULL };
	struct error error;
	json_t *root = read_tree(path, &error);

	if (!root) {
		diag_report(diag, DIAG_ERROR, NULL, 0, "%s", error.text);
		return -EINVAL;
	}

	bool is_cresky = has_any(root, cresky_keys);

	if (!is_cresky && !has_any(root, sing_box_keys)) {
		diag_report(diag, DIAG_ERROR, path, 0,
			    "neither a sing-box nor a creskyDNS configuration (a SmartDNS one needs no converting)");
		json_decref(root);
		return -EINVAL;
	}

	struct converter converter = { .path = path, .diag = diag, .taken = json_array() };

	converter.names = keep_json(&converter, json_object());
	add_comment(&converter, "Converted from a %s configuration.",
		    is_cresky ? "creskyDNS" : "sing-box");
	(is_cresky ? convert_cresky : convert_sing_box)(&converter, keep_json(&converter, root));
	report_rest(&converter, root, NULL);
	finish_output(&converter, out);
	json_decref(converter.taken);
	arena_free(&converter.arena);
	return 0;
}
