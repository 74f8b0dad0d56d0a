/* The process itself: its files, its user, its logs and the ways to control it. */
#include <sys/un.h>

#include "config/values.h"

static int need_secret(struct parser *parser, const struct endpoint *endpoint, const char *secret)
{
	if (secret || ip_is_loopback(&endpoint->address))
		return 0;
	return parser_error(parser, "an address off loopback needs -secret-file");
}

static const struct config_option control_options[] = {
	{ "secret-file", .field = PATH(struct config_control, secret_file) },
	{ 0 },
};

static int parse_control_address(struct parser *parser, const char *word,
				 struct config_control *control)
{
	static const struct field without_default_port = { 0 };
	const size_t limit = sizeof(((struct sockaddr_un *)NULL)->sun_path) - 1;
	struct ip ip;

	if (!strchr(word, '/') && (strchr(word, ':') || ip_parse(word, &ip) == 0))
		return read_local_endpoint(parser, &without_default_port, word, &control->endpoint);
	if (read_path(parser, NULL, word, &control->path) < 0)
		return -EINVAL;
	if (strlen(control->path) > limit)
		return parser_error(parser,
				    "%.500s is longer than the %zu bytes of a socket's path",
				    control->path, limit);
	return 0;
}

static int parse_control(struct parser *parser)
{
	struct config_control control = { .place = parser->place };
	struct config *config = &parser->config;
	const char *address = parser_need(parser);

	if (!address || parser_check_room(parser, config->controls.count, CONFIG_CONTROLS_MAX,
					  "control sockets"))
		return -EINVAL;

	int result = parse_control_address(parser, address, &control);

	if (parser_take_options(parser, &control) < 0 || result < 0)
		return -EINVAL;
	VEC_FOREACH(other, &config->controls)
		if (control.path ? other->path && strcmp(control.path, other->path) == 0
				 : endpoint_equal(&control.endpoint, &other->endpoint))
			return parser_error(parser, "%s is already taken at %s:%u", address,
					    other->place.file, other->place.line);
	PARSER_PUSH(parser, &config->controls, control);
	return control.path ? 0 : need_secret(parser, &control.endpoint, control.secret_file);
}

static const struct config_option http_options[] = {
	{ "secret-file", .field = PATH(struct config_http, secret_file) },
	{ "ui", .field = PATH(struct config_http, ui_directory) },
	{ 0 },
};

static int parse_http(struct parser *parser)
{
	static const struct field address =
		FIELD(read_local_endpoint, struct endpoint, struct config_http, endpoint);
	struct config_http *http = &parser->config.http;

	*http = (struct config_http){ .place = parser->place, .enabled = true };

	int result = parser_take_field(parser, &address, http);

	if (parser_take_options(parser, http) < 0 || result < 0)
		return -EINVAL;
	return need_secret(parser, &http->endpoint, http->secret_file);
}

static int read_log_level(struct parser *parser, UNUSED const struct field *field, const char *word,
			  void *to)
{
	if (log_level_parse(word, to) == 0)
		return 0;
	return parser_error(
		parser, "\"%.200s\" is not off, fatal, error, warn, notice, info or debug", word);
}

static int read_log_console(struct parser *parser, const struct field *field, const char *word,
			    void *to)
{
	bool wanted = false;
	int result = read_boolean(parser, field, word, &wanted);

	*(struct config_place *)to = wanted ? parser->place : (struct config_place){ 0 };
	return result;
}

static void start(struct parser *parser)
{
	struct config *config = &parser->config;

	config->asn_zone = "asn.cymru.com";
	config->log.level = LEVEL_NOTICE;
	config->audit = (struct config_audit){ .file = "/var/log/shardns/audit.log",
					       .size = 128 << 10,
					       .count = 2 };
}

static void finish(struct parser *parser)
{
	parser->place = parser->log_console;
	if (parser->log_console.file && parser->config.log.file)
		parser_warn(parser, "log-console is ignored, as the log goes to log-file alone");
}

static const struct config_option include_options[] = {
	{ "group", REFUSED("the file's rules would apply to every client; use \"rule -client\""),
	  .letter = 'g' },
	{ 0 },
};

static const struct directive directives[] = {
	{ "conf-file", "PATH", "reads more directives from a file or glob", .parse = parse_include,
	  .options = include_options },
	{ "user", "NAME", "the user to become after start-up",
	  .field = NAME(struct parser, config.user) },
	{ "control", "PATH|ADDRESS:PORT [-secret-file F]", "a control socket",
	  .parse = parse_control, .options = control_options },
	{ "http", "ADDRESS:PORT [-secret-file F] [-ui DIRECTORY]", "metrics and the Clash API",
	  .parse = parse_http, .options = http_options },
	{ "asn-zone", "NAME", "the zone for AS number look-ups",
	  .field = FIELD(read_domain, const char *, struct parser, config.asn_zone) },
	{ "log-level", "LEVEL", "how much is logged",
	  .field = FIELD(read_log_level, enum log_level, struct parser, config.log.level) },
	{ "log-file", "PATH", "logs there instead of to standard error",
	  .field = PATH(struct parser, config.log.file) },
	{ "log-console", "yes|no", "logs to standard error, as is the default",
	  .field = FIELD(read_log_console, struct config_place, struct parser, log_console) },
	{ "audit-enable", "yes|no", "logs each query",
	  .field = BOOLEAN(struct parser, config.audit.enabled) },
	{ "audit-file", "PATH", "the query log", .field = PATH(struct parser, config.audit.file) },
	{ "audit-size", "BYTES", "the size at which it is rotated",
	  .field = BYTES(struct parser, config.audit.size, 1, 1ULL << 40) },
	{ "audit-num", "N", "how many rotated files are kept",
	  .field = COUNT(struct parser, config.audit.count, 0, 1024) },
	{ "audit-SOA", "yes|no", "also logs answers that hold only an SOA",
	  .field = BOOLEAN(struct parser, config.audit.soa) },
	{ 0 },
};

const struct directive_family process_directives = { directives, start, finish };
