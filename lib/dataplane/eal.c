#include "dataplane/eal.h"

#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_log.h>

#include "base/log.h"
#include "base/random.h"
#include "dataplane/cpu_plan.h"

#define COMPLAINTS_KEPT 3
#define LINE_MAX_KEPT 200

enum voice {
	VOICE_DPDK_LOG,
	VOICE_STDERR,
	VOICE_STDOUT,
	VOICE_COUNT
};

/* DPDK is a process-wide thing, and so is this. */
static struct {
	bool started;
	/* DPDK may keep pointers into its arguments, and reorders its copy of the list. */
	VEC(char *) arguments;
	FILE *streams[VOICE_COUNT], *real_stdout, *real_stderr;
	pthread_mutex_t lock; /**< Over the complaints: any thread may log. */
	char complaints[COMPLAINTS_KEPT][LINE_MAX_KEPT];
	unsigned complaint_count;
} eal = { .lock = PTHREAD_MUTEX_INITIALIZER };

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>

/* net_af_xdp does not free this when it closes. */
const char *__lsan_default_suppressions(void)
{
	return "leak:xsk_umem__create";
}
#endif

static void hear_line(enum voice voice, const char *line, int length)
{
	log_debug("dpdk: %.*s", length, line);
	if (voice == VOICE_STDOUT ||
	    (voice == VOICE_DPDK_LOG && rte_log_cur_msg_loglevel() > (int)RTE_LOG_ERR))
		return;
	pthread_mutex_lock(&eal.lock);
	snprintf(eal.complaints[eal.complaint_count++ % COMPLAINTS_KEPT], LINE_MAX_KEPT, "%.*s",
		 length, line);
	pthread_mutex_unlock(&eal.lock);
}

static ssize_t hear(void *cookie, const char *text, size_t size)
{
	for (size_t at = 0; at < size;) {
		const char *end = memchr(text + at, '\n', size - at);
		size_t length = end ? (size_t)(end - text) - at : size - at;

		if (length)
			hear_line((enum voice)((FILE **)cookie - eal.streams), text + at,
				  (int)length);
		at += length + 1;
	}
	return (ssize_t)size;
}

static FILE *stream_of(enum voice voice)
{
	FILE **stream = &eal.streams[voice];

	if (!*stream) {
		*stream = fopencookie(stream, "w", (cookie_io_functions_t){ .write = hear });
		if (!*stream)
			abort();
		setlinebuf(*stream);
	}
	return *stream;
}

void eal_hush(void)
{
	eal.real_stdout = stdout;
	eal.real_stderr = stderr;
	stdout = stream_of(VOICE_STDOUT);
	stderr = stream_of(VOICE_STDERR);
}

void eal_unhush(void)
{
	stdout = eal.real_stdout;
	stderr = eal.real_stderr;
}

void eal_forget_complaints(void)
{
	pthread_mutex_lock(&eal.lock);
	eal.complaint_count = 0;
	pthread_mutex_unlock(&eal.lock);
}

int eal_error(struct error *error, int code, const char *format, ...)
{
	struct strbuf text = { 0 };
	va_list arguments;

	va_start(arguments, format);
	strbuf_vprintf(&text, format, arguments);
	va_end(arguments);

	pthread_mutex_lock(&eal.lock);
	unsigned end = eal.complaint_count, first = end - MIN(end, COMPLAINTS_KEPT);

	for (unsigned i = first; i < end; i++)
		strbuf_printf(&text, "%s%s%s", i == first ? " (DPDK: " : "; ",
			      eal.complaints[i % COMPLAINTS_KEPT], i + 1 == end ? ")" : "");
	pthread_mutex_unlock(&eal.lock);

	error_set(error, code, "%s", strbuf_text(&text));
	strbuf_free(&text);
	return code;
}

static bool user_gave(const struct config *config, const char *option)
{
	VEC_FOREACH(word, &config->dpdk_args)
		if (strncmp(*word, option, strlen(option)) == 0)
			return true;
	return false;
}

#define ADD_ARGUMENT(...) VEC_PUSH(&eal.arguments, xasprintf(__VA_ARGS__))

static void add_memory_arguments(const struct config *config, size_t needed)
{
	size_t available = sysfs_hugepage_megabytes("/sys/kernel/mm/hugepages", "free");

	if (!user_gave(config, "--no-huge")) {
		if (available >= needed) {
			/* These two are for those who manage hugepage files themselves. */
			bool has_files =
				user_gave(config, "--huge-") || user_gave(config, "--legacy-mem");

			ADD_ARGUMENT("%s", has_files ? "--no-shconf" : "--in-memory");
			return;
		}
		log_notice("running without hugepages: %zu MB are needed and %zu MB are free; "
			   "reserve them with `shardns-setup-host --hugepages MB`",
			   needed, available);
		ADD_ARGUMENT("--no-huge");
	}
	ADD_ARGUMENT("--no-shconf");
	ADD_ARGUMENT("-m%zu", needed);
}

static void add_arguments(const struct config *config, const struct eal_needs *needs)
{
	char *cpus = cpu_set_format(needs->service_cpus);
	bool has_pci = user_gave(config, "-a") || user_gave(config, "--allow");

	ADD_ARGUMENT("shardns");
	ADD_ARGUMENT("--lcores=0@(%s)", cpus);
	ADD_ARGUMENT("--file-prefix=shardns-%d-%08x", getpid(), random_u32());
	ADD_ARGUMENT("--no-telemetry");
	add_memory_arguments(config, needs->megabytes);
	for (size_t i = 0; i < needs->device_count; i++) {
		if (needs->devices[i].kind != DEVICE_PCI)
			continue;
		ADD_ARGUMENT("-a%s", needs->devices[i].arguments);
		has_pci = true;
	}
	if (!has_pci)
		ADD_ARGUMENT("--no-pci");
	VEC_FOREACH(word, &config->dpdk_args)
		ADD_ARGUMENT("%s", *word);
	VEC_FOREACH(word, &eal.arguments)
		log_debug("dpdk argument: %s", *word);
	free(cpus);
}

int eal_start(const struct config *config, const struct eal_needs *needs, struct error *error)
{
	rte_openlog_stream(stream_of(VOICE_DPDK_LOG));
	add_arguments(config, needs);

	int count = (int)eal.arguments.count;
	char **list = xcalloc(eal.arguments.count + 1, sizeof(*list));

	for (int i = 0; i < count; i++)
		list[i] = eal.arguments.items[i];
	int parsed = rte_eal_init(count, list), cause = rte_errno;

	free(list);
	/* DPDK makes this directory even though it has been told to put nothing there. */
	rmdir(rte_eal_get_runtime_dir());
	if (parsed < 0)
		return eal_error(error, cause ? -cause : -EIO, "DPDK cannot start; %s",
				 config->dpdk_args.count
					 ? "check dpdk-args"
					 : "a PCI device needs root, hugepages and an IOMMU, and "
					   "`shardns doctor` checks them");
	eal.started = true;
	if (parsed < count - 1)
		return error_set(error, -EINVAL, "dpdk-args holds a word that is not an option");
	return 0;
}

void eal_stop(void)
{
	if (eal.started)
		rte_eal_cleanup();
	eal.started = false;
	VEC_FOREACH(word, &eal.arguments)
		free(*word);
	VEC_FREE(&eal.arguments);
}
