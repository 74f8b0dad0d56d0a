#include "store/scratch_copy.h"

#include <dirent.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"

enum {
	BYTES_PER_CALL = 1 << 30
};

/* Returns false with errno set. */
static bool copy_content(int from, const char *path)
{
	int to = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
	ssize_t copied;

	if (to < 0)
		return false;
	do
		copied = sendfile(to, from, NULL, BYTES_PER_CALL);
	while (copied > 0);
	return close(to) == 0 && copied == 0;
}

static int copy_file(const char *original, const char *path, struct error *error)
{
	int from = open(original, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	struct stat info;
	int result = 0;

	if (from < 0)
		return errno == ENOENT ? 0 : error_errno(error, "cannot read %s", original);
	if (fstat(from, &info) < 0 || !S_ISREG(info.st_mode))
		result = error_set(error, -EINVAL, "%s is not a regular file", original);
	else if (!copy_content(from, path))
		result = error_errno(error, "cannot copy %s to %s", original, path);
	close(from);
	return result;
}

char *scratch_copy_new(const char *original, struct error *error)
{
	const char *parent = secure_getenv("TMPDIR");
	char *directory = xasprintf("%s/shardns-XXXXXX", parent && *parent ? parent : "/tmp");
	char *path = mkdtemp(directory) ? xasprintf("%s/state", directory) : NULL;

	if (!path) {
		error_errno(error, "cannot make %s for a copy of %s", directory, original);
	} else if (copy_file(original, path, error) < 0) {
		scratch_copy_free(path);
		path = NULL;
	}
	free(directory);
	return path;
}

void scratch_copy_free(char *path)
{
	const char *directory = path ? dirname(path) : NULL;
	DIR *listing = directory ? opendir(directory) : NULL;

	if (listing) {
		for (const struct dirent *item; (item = readdir(listing));)
			unlinkat(dirfd(listing), item->d_name, 0);
		closedir(listing);
		rmdir(directory);
	}
	free(path);
}
