#include "base/memory_limit.h"

#include <unistd.h>

#include "base/alloc.h"
#include "base/text_file.h"

enum {
	FILE_SIZE_MAX = 1 << 16
};

/* A missing file and the word "max" both mean no limit. */
static uint64_t read_limit(const char *path)
{
	struct strbuf content = { 0 };
	struct error error;
	uint64_t limit = 0;

	if (file_read(path, FILE_SIZE_MAX, &content, &error) == 0)
		limit = strtoull(strbuf_text(&content), NULL, 10);
	strbuf_free(&content);
	return limit ? limit : UINT64_MAX;
}

/* Goes up to the mount point, which in a container is our own group whatever its path says. */
static uint64_t lowest_limit(const char *root, const char *mount, const char *group,
			     const char *file)
{
	uint64_t lowest = UINT64_MAX;

	for (size_t length = strlen(group) + 1; length-- > 0;) {
		if (group[length] != '/' && group[length] != '\0')
			continue;

		char *path = xasprintf("%s%s%.*s/%s", root, mount, (int)length, group, file);
		uint64_t limit = read_limit(path);

		lowest = MIN(lowest, limit);
		free(path);
	}
	return lowest;
}

/* A line is NUMBER:CONTROLLERS:GROUP, and names no controllers for version 2. */
static uint64_t limit_of_line(const char *root, char *line)
{
	strsep(&line, ":");

	const char *controllers = strsep(&line, ":");

	if (!line)
		return UINT64_MAX;
	if (strcmp(controllers, "memory") == 0)
		return lowest_limit(root, "/sys/fs/cgroup/memory", line, "memory.limit_in_bytes");
	if (*controllers)
		return UINT64_MAX;

	uint64_t hard = lowest_limit(root, "/sys/fs/cgroup", line, "memory.max");
	uint64_t soft = lowest_limit(root, "/sys/fs/cgroup", line, "memory.high");

	return MIN(hard, soft);
}

uint64_t memory_limit(const char *root)
{
	uint64_t lowest = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
	char *path = xasprintf("%s/proc/self/cgroup", root);
	struct strbuf groups = { 0 };
	struct error error;

	if (file_read(path, FILE_SIZE_MAX, &groups, &error) == 0) {
		struct text_lines lines = text_lines_of(&groups);

		for (char *line; (line = text_lines_next(&lines));) {
			uint64_t limit = limit_of_line(root, line);

			lowest = MIN(lowest, limit);
		}
	}
	strbuf_free(&groups);
	free(path);
	return lowest;
}
