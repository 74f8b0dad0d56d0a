#include "base/atomic_file.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"

enum {
	LINKS_MAX = 40 /**< As many as the kernel follows. */
};

int make_parent_directories(const char *path, struct error *error)
{
	char *parent = xstrdup(path);
	int result = 0;

	for (char *slash = strchr(parent, '/'); slash && !result; slash = strchr(slash + 1, '/')) {
		*slash = '\0';
		if (*parent && mkdir(parent, 0755) < 0 && errno != EEXIST)
			result = error_errno(error, "cannot create the directory %s", parent);
		*slash = '/';
	}
	free(parent);
	return result;
}

char *follow_links(const char *path)
{
	char *current = realpath(path, NULL), target[PATH_MAX];

	if (current)
		return current;
	current = xstrdup(path);
	for (int links = 0; links < LINKS_MAX; links++) {
		ssize_t length = readlink(current, target, sizeof(target));

		if (length <= 0)
			break;

		char *next = *target == '/'
				     ? xstrndup(target, (size_t)length)
				     : xasprintf("%s/%.*s", dirname(current), (int)length, target);

		free(current);
		current = next;
	}
	return current;
}

static void release(struct atomic_file *file)
{
	if (file->stream)
		fclose(file->stream);
	free(file->path);
	free(file->temporary_path);
	*file = (struct atomic_file){ 0 };
}

/* One fixed name means that crashes leave one stray file at most; the lock keeps it ours. */
static bool lock_as_named(int descriptor, const char *path)
{
	struct stat held, named;

	return flock(descriptor, LOCK_EX | LOCK_NB) == 0 && fstat(descriptor, &held) == 0 &&
	       stat(path, &named) == 0 && held.st_ino == named.st_ino;
}

static int open_temporary(struct atomic_file *file, mode_t mode, struct error *error)
{
	int descriptor =
		open(file->temporary_path, O_WRONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW, mode);
	int result = 0;

	if (descriptor < 0)
		return error_errno(error, "cannot write %s", file->path);
	if (!lock_as_named(descriptor, file->temporary_path))
		result = error_set(error, -EBUSY, "%s is being written already", file->path);
	else if (ftruncate(descriptor, 0) < 0 || !(file->stream = fdopen(descriptor, "wb")))
		result = error_errno(error, "cannot write %s", file->path);
	if (result < 0)
		close(descriptor);
	return result;
}

int atomic_file_open(struct atomic_file *file, const char *path, mode_t mode, struct error *error)
{
	struct stat existing;

	*file = (struct atomic_file){ 0 };
	if (stat(path, &existing) == 0 && !S_ISREG(existing.st_mode))
		return error_set(error, -EINVAL, "cannot write %s: not a regular file", path);

	int result = make_parent_directories(path, error);

	if (result < 0)
		return result;
	/* A symbolic link keeps pointing at the new contents. */
	file->path = follow_links(path);
	file->temporary_path = xasprintf("%s.tmp", file->path);
	result = open_temporary(file, mode, error);
	if (result < 0)
		release(file);
	return result;
}

int atomic_file_commit(struct atomic_file *file, struct error *error)
{
	if (fflush(file->stream) != 0 || ferror(file->stream) || fsync(fileno(file->stream)) < 0 ||
	    rename(file->temporary_path, file->path) < 0) {
		int result = error_errno(error, "cannot write %s", file->path);

		atomic_file_abort(file);
		return result;
	}

	int directory = open(dirname(file->path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (directory >= 0) {
		fsync(directory);
		close(directory);
	}
	release(file);
	return 0;
}

void atomic_file_abort(struct atomic_file *file)
{
	if (file->stream)
		unlink(file->temporary_path);
	release(file);
}
