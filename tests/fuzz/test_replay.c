/* Runs each target over its seeds and past findings, with the project's usual compiler. */
#include <glob.h>
#include <stdio.h>
#include <sys/stat.h>

#include "base/alloc.h"
#include "base/text_file.h"
#include "config/config.h"
#include "fuzz.h"
#include "support/unit.h"

enum {
	INPUT_MAX = 1 << 20
};

static void start(void)
{
	const char *scratch = unit_path("scratch");

	ck_assert_int_eq(mkdir(scratch, 0700), 0);
	fuzz_start(scratch);
}

static void replay(const struct fuzz_target *target, const char *path)
{
	struct strbuf content = { 0 };
	struct error error;

	ck_assert_msg(file_read(path, INPUT_MAX, &content, &error) == 0, "%s", error.text);

	/* Of the exact size, so that ASan sees a read past the end. */
	uint8_t *input = xmemdup(content.data, content.length);

	tcase_fn_start(target->name, path, 0); /* So that an abort is reported with the path. */
	fuzz_run(target, input, content.length);
	free(input);
	strbuf_free(&content);
}

START_TEST(the_corpus_holds_every_property)
{
	char *pattern = xasprintf(SOURCE_ROOT "/tests/fuzz/corpus/%s/*", fuzz_targets[_i].name);
	glob_t found;

	start();
	ck_assert_msg(glob(pattern, 0, NULL, &found) == 0, "nothing matches %s", pattern);
	for (size_t i = 0; i < found.gl_pathc; i++)
		replay(&fuzz_targets[_i], found.gl_pathv[i]);
	globfree(&found);
	free(pattern);
}
END_TEST

static size_t files_read;

static void count_files(const uint8_t *text, UNUSED size_t size)
{
	struct diag diag = { 0 };
	const struct config *config =
		config_load_text(fuzz_path("main.conf"), (const char *)text, &diag);

	files_read = config ? config->files.count : 0;
	config_release(config);
}

START_TEST(includes_stay_in_the_scratch_directory)
{
	static const struct {
		const char *include;
		size_t fenced;
	} cases[] = { { "more.conf", 2 }, { "mo*.conf", 2 }, { "../out.conf", 0 }, { ".*/o*", 1 } };

	start();
	unit_write_text("out.conf", "cache-size 5\n");
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		char text[128];

		snprintf(text, sizeof(text), "bind 127.0.0.1:53\nserver 127.0.0.1:1\nconf-file %s",
			 cases[i].include);
		count_files((const uint8_t *)text, 0);
		ck_assert_uint_eq(files_read, 2);
		fuzz_run(&(struct fuzz_target){ .run = count_files }, (const uint8_t *)text, 0);
		ck_assert_uint_eq(files_read, cases[i].fenced);
	}
}
END_TEST

UNIT_SUITE("replay")
{
	tcase_add_loop_test(tests, the_corpus_holds_every_property, 0, (int)fuzz_target_count);
	tcase_add_test(tests, includes_stay_in_the_scratch_directory);
}
