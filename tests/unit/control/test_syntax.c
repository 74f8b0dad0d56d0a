#include "base/alloc.h"
#include "control/command.h"
#include "control/render.h"
#include "control/syntax.h"
#include "support/unit.h"

#define BYTES(text) text, sizeof(text) - 1

static const struct {
	const char *bytes;
	size_t size;
	const char *lines, *answers;
} streams[] = {
	{ BYTES("a\nb\r\nc\r\0d\re\n\n"), "a|b|c|d|e||", "" },
	{ BYTES("\xff\xfd\x03\xff\xfb\x18\xff\xfc\x01st\xff\xf1"
		"ats\r\n"),
	  "stats|", "\xff\xfc\x03\xff\xfe\x18" },
	{ BYTES("\xff\xfa\x1f\0\n\xff\xff\n\xff\xf0x\n"), "x|", "" },
	{ BYTES("shutdown\xff\xf4x\n"), "|x|", "" },
	{ BYTES("\x1b[A\n"), "\x1b[A|", "" },
	{ BYTES("\x16\x03\x01\nshutdown\n"), "binary", "" },
	{ BYTES("a\0b\n"), "binary", "" },
};

START_TEST(bytes_become_lines)
{
	struct line_reader reader = { 0 };
	struct strbuf lines = { 0 }, answers = { 0 };
	enum line_event event = LINE_INCOMPLETE;

	for (size_t i = 0; i < streams[_i].size && event != LINE_BINARY; i++) {
		event = line_reader_feed(&reader, (uint8_t)streams[_i].bytes[i], &answers);
		if (event == LINE_COMPLETE)
			strbuf_printf(&lines, "%s|", reader.line);
	}
	ck_assert_str_eq(event == LINE_BINARY ? "binary" : strbuf_text(&lines), streams[_i].lines);
	ck_assert_str_eq(strbuf_text(&answers), streams[_i].answers);
	strbuf_free(&lines);
	strbuf_free(&answers);
}
END_TEST

static const char *const splits[][2] = {
	{ " \ta  b\t", "a|b|" },
	{ "save \"my file\" 'it \"is\"' \"\"", "save|my file|it \"is\"||" },
	{ "a\\046b \"a\\046\\\"\\\\\" it's", "a\\046b|a\\046\"\\|it's|" },
	{ "\"open", "a quote is not closed" },
	{ "\"open\\", "a quote is not closed" },
	{ "\"a\"b", "a blank must follow a closing quote" },
	{ "1 2 3 4 5", "a line has at most 4 words" },
};

START_TEST(lines_become_words)
{
	char *line = xstrdup(splits[_i][0]), *words[5];
	struct strbuf joined = { 0 };
	struct error error;
	int count = line_split(line, words, 4, &error);

	for (int i = 0; i < count; i++)
		strbuf_printf(&joined, "%s|", words[i]);
	ck_assert_str_eq(count < 0 ? error.text : strbuf_text(&joined), splits[_i][1]);
	strbuf_free(&joined);
	free(line);
}
END_TEST

START_TEST(any_words_survive_quoting)
{
	static const char alphabet[] = "a \t\"'\\#\xc3";
	struct strbuf line = { 0 };
	struct error error;

	unit_seed(1);
	for (int round = 0; round < 2000; round++) {
		char originals[3][6] = { 0 }, *words[4];

		strbuf_clear(&line);
		for (int i = 0; i < 3; i++) {
			for (uint32_t j = 0, length = unit_below(6); j < length; j++)
				originals[i][j] = alphabet[unit_below(sizeof(alphabet) - 1)];
			ck_assert_int_eq(line_add_word(&line, originals[i]), 0);
		}
		ck_assert_int_eq(line_split(line.data, words, 3, &error), 3);
		for (int i = 0; i < 3; i++)
			ck_assert_str_eq(words[i], originals[i]);
	}
	ck_assert_int_eq(line_add_word(&line, "a\nshutdown"), -EINVAL);
	strbuf_free(&line);
}
END_TEST

static const char *const renderings[][2] = {
	{ "{\"n\":1,\"r\":0.25,\"big\":1234567.8,\"on\":true,\"no\":null,\"s\":\"a\\nb\",\"e\":[]}",
	  "n 1\nr 0.25\nbig 1234568\non yes\nno -\ns a\\010b\ne -\n" },
	{ "[{\"name\":\"b\\u00fccher\",\"n\":1},{\"name\":\"a\",\"tags\":[\"x\",2]}]",
	  "name    n  tags\nb\xc3\xbc"
	  "cher  1  -\na       -  x,2\n" },
	{ "{\"a\":{\"b\":[1,2]},\"rows\":[{\"k\":1,\"more\":{\"x\":2}}]}",
	  "a\n  b\n    1\n    2\nrows\n  k\n  1\n    more\n      x 2\n" },
	{ "\"word\"", "word\n" },
	{ "[]", "" },
};

START_TEST(values_become_text)
{
	json_t *value = json_loads(renderings[_i][0], JSON_DECODE_ANY, NULL);
	struct strbuf text = { 0 };

	render_text(&text, value);
	ck_assert_str_eq(strbuf_text(&text), renderings[_i][1]);
	strbuf_free(&text);
	json_decref(value);
}
END_TEST

START_TEST(any_bytes_make_a_json_string)
{
	json_t *value = control_string("\xc3\xbc\xff-\xe2\x82");

	ck_assert_str_eq(json_string_value(value), "\xc3\xbc\\255-\\226\\130");
	json_decref(value);
}
END_TEST

UNIT_SUITE("syntax")
{
	tcase_add_loop_test(tests, bytes_become_lines, 0, ARRAY_SIZE(streams));
	tcase_add_loop_test(tests, lines_become_words, 0, ARRAY_SIZE(splits));
	tcase_add_test(tests, any_words_survive_quoting);
	tcase_add_loop_test(tests, values_become_text, 0, ARRAY_SIZE(renderings));
	tcase_add_test(tests, any_bytes_make_a_json_string);
}
