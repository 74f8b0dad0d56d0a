#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "base/atomic_file.h"
#include "base/text_file.h"
#include "support/unit.h"

#define BYTES(text) text, sizeof(text) - 1

static const struct {
	const char *data;
	size_t size;
} savings[] = {
	{ BYTES("a\n\nb\n") },
	{ BYTES("\xef\xbb\xbf a\t\r\n\r\nb") },
	{ BYTES("a\r\rb\r") },
	{ BYTES("a\r\r\n\r\r\nb\xc2\xa0\r\r\n\x1a") },
	{ BYTES("\xff\xfe"
		"a\0\r\0\n\0\n\0b\0") },
	{ BYTES("\xfe\xff\0a\0\n\0\n\0b") },
	{ BYTES("a\0\n\0\n\0b\0") },
	{ BYTES("\xff\xfe\0\0a\0\0\0\n\0\0\0\n\0\0\0b\0\0\0") },
};

static void check_lines(const char *path)
{
	struct strbuf content = { 0 };
	struct error error;

	ck_assert_int_eq(text_file_read(path, 100, &content, &error), 0);

	struct text_lines lines = text_lines_of(&content);

	ck_assert_pstr_eq(text_lines_next(&lines), "a");
	ck_assert_pstr_eq(text_lines_next(&lines), "");
	ck_assert_pstr_eq(text_lines_next(&lines), "b");
	ck_assert_ptr_null(text_lines_next(&lines));
	ck_assert_uint_eq(lines.number, 3);
	strbuf_free(&content);
}

static const char *write_gzip(const void *data, size_t size)
{
	const char *path = unit_path("packed");
	gzFile file = gzopen(path, "wb");

	gzwrite(file, data, (unsigned)size);
	gzclose(file);
	return path;
}

START_TEST(every_way_of_saving_reads_alike)
{
	check_lines(unit_write("plain", savings[_i].data, savings[_i].size));
	check_lines(write_gzip(savings[_i].data, savings[_i].size));
}
END_TEST

START_TEST(refusals_name_the_file)
{
	static const char zeros[5000];
	const char *bomb = write_gzip(zeros, sizeof(zeros));
	struct strbuf content = { 0 };
	struct error error;

	ck_assert_int_eq(text_file_read(bomb, 100, &content, &error), -EFBIG);
	ck_assert_ptr_nonnull(strstr(error.text, bomb));
	ck_assert_int_eq(text_file_read(bomb, 10000, &content, &error), -EILSEQ);
	ck_assert_int_eq(truncate(bomb, 20), 0);
	ck_assert_int_eq(text_file_read(bomb, 10000, &content, &error), -EBADMSG);
	ck_assert_int_eq(text_file_read("/dev/zero", 100, &content, &error), -EFBIG);
	ck_assert_int_eq(text_file_read(unit_path("."), 10000, &content, &error), -EISDIR);
}
END_TEST

START_TEST(a_file_changes_only_at_the_commit)
{
	const char *path = unit_path("new/directory/file"), *link = unit_path("link");
	struct atomic_file file, rival;
	struct error error;
	struct stat info;

	ck_assert_int_eq(atomic_file_open(&file, path, 0600, &error), 0);
	ck_assert_int_eq(atomic_file_open(&rival, path, 0600, &error), -EBUSY);
	fputs("a\n\nb\n", file.stream);
	ck_assert_int_eq(atomic_file_commit(&file, &error), 0);

	ck_assert_int_eq(symlink(path, link), 0);
	ck_assert_int_eq(atomic_file_open(&file, link, 0600, &error), 0);
	fputs("other", file.stream);
	fflush(file.stream);
	check_lines(path);
	ck_assert_int_eq(atomic_file_commit(&file, &error), 0);
	ck_assert(lstat(link, &info) == 0 && S_ISLNK(info.st_mode));
	ck_assert(stat(path, &info) == 0 && info.st_size == 5);

	ck_assert_int_eq(unlink(path), 0);
	ck_assert_int_eq(atomic_file_open(&file, link, 0600, &error), 0);
	ck_assert_int_eq(atomic_file_commit(&file, &error), 0);
	ck_assert(lstat(link, &info) == 0 && S_ISLNK(info.st_mode));
	ck_assert(stat(path, &info) == 0 && info.st_size == 0);
	ck_assert_int_eq(atomic_file_open(&file, unit_path("new"), 0600, &error), -EINVAL);
}
END_TEST

UNIT_SUITE("files")
{
	tcase_add_loop_test(tests, every_way_of_saving_reads_alike, 0, ARRAY_SIZE(savings));
	tcase_add_test(tests, refusals_name_the_file);
	tcase_add_test(tests, a_file_changes_only_at_the_commit);
}
