#include "fuzz.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "fence.h"

#define X(name) { #name, fuzz_##name },
const struct fuzz_target fuzz_targets[] = { FUZZ_TARGETS(X) };
#undef X
const size_t fuzz_target_count = ARRAY_SIZE(fuzz_targets);

static const char *scratch;

void fuzz_start(const char *directory)
{
	static const char *const files[][2] = {
		{ "names.txt", "listed.test\n*.below.test\n" },
		{ "near.txt", "192.0.2.0/24\n2001:db8::/32\n" },
		{ "hosts", "192.0.2.7 host.test\n" },
		{ "more.conf", "server 127.0.0.1:9 -group more\nconf-file more.conf\n" },
		{ "set.json", "{\"version\": 1, \"rules\": [{\"domain\": \"set.test\"}]}" },
	};

	scratch = directory;
	log_set_level(LEVEL_OFF);
	for (size_t i = 0; i < ARRAY_SIZE(files); i++)
		fuzz_write(files[i][0], files[i][1], strlen(files[i][1]));
}

void fuzz_run(const struct fuzz_target *target, const uint8_t *data, size_t size)
{
	fence_set(scratch);
	target->run(data, size);
	fence_set(NULL);
}

const char *fuzz_path(const char *name)
{
	static char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", scratch, name);
	return path;
}

const char *fuzz_write(const char *name, const void *data, size_t size)
{
	const char *path = fuzz_path(name);

	remove(path); /* Some file systems flush a file that is truncated and written again. */

	FILE *file = fopen(path, "wb");

	REQUIRE_WITH(file && (size == 0 || fwrite(data, size, 1, file) == 1), path);
	REQUIRE_WITH(fclose(file) == 0, path);
	return path;
}

bool fuzz_is_one_line(const char *text)
{
	for (; *text; text++)
		if ((uint8_t)*text < ' ' && *text != '\t')
			return false;
	return true;
}

static void check_message(UNUSED void *context, UNUSED enum diag_level level, const char *line)
{
	REQUIRE_WITH(*line && fuzz_is_one_line(line), line);
}

struct diag fuzz_diag(void)
{
	return (struct diag){ .print = check_message };
}

bool fuzz_same(const struct strbuf *a, const struct strbuf *b)
{
	return a->length == b->length && memcmp(strbuf_text(a), strbuf_text(b), a->length) == 0;
}

bool fuzz_resave(const uint8_t *text, size_t size, struct strbuf *out)
{
	strbuf_add_text(out, "\xef\xbb\xbf");
	for (size_t i = 0; i < size; i++) {
		if (text[i] > '~' || (text[i] < ' ' && text[i] != '\n' && text[i] != '\t'))
			return false;
		if (text[i] == '\n')
			strbuf_add_text(out, "\r");
		strbuf_add(out, &text[i], 1);
	}
	return true;
}

void fuzz_fail(const char *file, int line, const char *condition, const char *detail)
{
	fprintf(stderr, "%s:%d: does not hold: %s\n%s\n", file, line, condition, detail);
	abort();
}
