#include "store/instances.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/atomic_file.h"
#include "base/hash.h"

enum {
	TURN_BYTE = 0,
	NOTE_VERSION = 1,
	/* The marks share the note's disk block. */
	MARKS_START = 64,
	MARKS_END = 4096,
};

struct stored_note {
	uint64_t version;
	struct instances_note note;
};

void instances_init(struct instances *instances, const char *state_path, const char *cache_id)
{
	*instances =
		(struct instances){ xasprintf("%s-instances", state_path), xstrdup(cache_id), -1 };
}

static void leave(struct instances *instances)
{
	if (instances->descriptor >= 0)
		close(instances->descriptor);
	instances->descriptor = -1;
}

void instances_deinit(struct instances *instances)
{
	leave(instances);
	free(instances->path);
	free(instances->cache_id);
}

static int lock_byte(const struct instances *instances, off_t byte, short type)
{
	struct flock lock = { .l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1 };

	return fcntl(instances->descriptor, F_OFD_SETLK, &lock);
}

static bool has_joined(const struct instances *instances)
{
	struct stat held, named;

	return instances->descriptor >= 0 && fstat(instances->descriptor, &held) == 0 &&
	       stat(instances->path, &named) == 0 && held.st_ino == named.st_ino &&
	       held.st_dev == named.st_dev;
}

static uint64_t hash_of_id(const struct instances *instances)
{
	return hash_stable(0, instances->cache_id, strlen(instances->cache_id));
}

static int join(struct instances *instances, struct error *error)
{
	const char *id = instances->cache_id;
	off_t id_byte = TURN_BYTE + 1 + (off_t)(hash_of_id(instances) >> 2);
	int result = make_parent_directories(instances->path, error);

	leave(instances);
	if (result < 0)
		return result;
	instances->descriptor =
		open(instances->path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, STORE_FILE_MODE);
	if (instances->descriptor < 0)
		return error_errno(error, "cannot open %s", instances->path);
	if (lock_byte(instances, id_byte, F_WRLCK) == 0)
		return 0;
	if (errno == EAGAIN)
		result = error_set(error, -EADDRINUSE,
				   "it is in use by another instance with the cache-id \"%s\"", id);
	else
		result = error_errno(error, "cannot lock %s", instances->path);
	leave(instances);
	return result;
}

int instances_take_turn(struct instances *instances, struct error *error)
{
	int result = has_joined(instances) ? 0 : join(instances, error);

	if (result < 0 || lock_byte(instances, TURN_BYTE, F_WRLCK) == 0)
		return result;
	if (errno == EAGAIN)
		return error_set(error, -EAGAIN, "it is locked by another process");
	return error_errno(error, "cannot lock %s", instances->path);
}

void instances_end_turn(struct instances *instances)
{
	lock_byte(instances, TURN_BYTE, F_UNLCK);
}

static off_t mark_offset(const struct instances *instances)
{
	return MARKS_START + (off_t)(hash_of_id(instances) % (MARKS_END - MARKS_START));
}

bool instances_is_marked(const struct instances *instances)
{
	uint8_t mark;

	return pread(instances->descriptor, &mark, 1, mark_offset(instances)) == 1 && mark;
}

void instances_set_mark(const struct instances *instances, bool marked)
{
	uint8_t mark = marked;

	if (pwrite(instances->descriptor, &mark, 1, mark_offset(instances)) == 1)
		fdatasync(instances->descriptor);
}

struct instances_note instances_read_note(const struct instances *instances)
{
	struct stored_note stored;

	if (pread(instances->descriptor, &stored, sizeof(stored), 0) != sizeof(stored) ||
	    stored.version != NOTE_VERSION)
		return (struct instances_note){ 0 };
	return stored.note;
}

void instances_write_note(const struct instances *instances, const struct instances_note *note)
{
	struct stored_note stored = { NOTE_VERSION, *note };
	UNUSED ssize_t written = pwrite(instances->descriptor, &stored, sizeof(stored), 0);
}
