#include <sys/stat.h>

#include "base/alloc.h"
#include "base/memory_limit.h"
#include "support/unit.h"

#define V1 "sys/fs/cgroup/memory/"
#define V2 "sys/fs/cgroup/"

/* clang-format off */
static const struct {
	const char *groups;
	const char *files[2][2];
	uint64_t expected; /* 0 for all of the RAM. */
} cases[] = {
	{ "0::/a/b\n", { { V2 "a/b/memory.max", "1000\n" }, { V2 "a/memory.max", "2000\n" } }, 1000 },
	{ "0::/a/b\n", { { V2 "a/b/memory.max", "max\n" }, { V2 "a/memory.max", "2000\n" } }, 2000 },
	{ "0::/a\n", { { V2 "a/memory.max", "3000\n" }, { V2 "a/memory.high", "2500\n" } }, 2500 },
	{ "0::/\n", { { V2 "memory.max", "4000\n" } }, 4000 },
	{ "0::/ab\n", { { V2 "ab/memory.max", "max\n" }, { V2 "a/memory.max", "1\n" } }, 0 },
	{ "5:cpu:/\n4:memory:/docker/1\n0::/\n", { { V1 "memory.limit_in_bytes", "5000\n" } }, 5000 },
	{ "4:memory:/\n", { { V1 "memory.limit_in_bytes", "9223372036854771712\n" } }, 0 },
	{ "nonsense\n\n1:\n", { { V2 "memory.max", "1\n" } }, 0 },
};
/* clang-format on */

static void write_with_folders(const char *name, const char *text)
{
	for (const char *slash = name; (slash = strchr(slash + 1, '/'));) {
		char *folder = xasprintf("%.*s", (int)(slash - name), name);

		mkdir(unit_path(folder), 0700);
		free(folder);
	}
	unit_write_text(name, text);
}

START_TEST(the_lowest_limit_above_us_counts)
{
	uint64_t ram = memory_limit(unit_path("nothing"));

	ck_assert_uint_gt(ram, 1 << 20);
	write_with_folders("proc/self/cgroup", cases[_i].groups);
	for (size_t i = 0; i < ARRAY_SIZE(cases[_i].files) && cases[_i].files[i][0]; i++)
		write_with_folders(cases[_i].files[i][0], cases[_i].files[i][1]);
	ck_assert_uint_eq(memory_limit(unit_path(".")),
			  cases[_i].expected ? cases[_i].expected : ram);
}
END_TEST

UNIT_SUITE("memory limit")
{
	tcase_add_loop_test(tests, the_lowest_limit_above_us_counts, 0, ARRAY_SIZE(cases));
}
