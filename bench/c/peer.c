// The C peers of the benchmark. It takes the arguments and prints the figures of
// bench/peer, which describes them. Build it with one of -DNNG, -DNANOMSG and
// -DZMQ, or with none for a bare socket.
//
//   peer VARIANT ROLE URL BACK_URL SIZE SECONDS
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define KERNEL_BUFFER (1 << 20)
#define WARM_UP 0.2
#define MAX_SAMPLES (1 << 22)

static const char *variant;

static void check(int ok, const char *what) {
	if (!ok) {
		perror(what);
		exit(1);
	}
}

#if defined(NNG)
#include <nng/nng.h>
#include <nng/protocol/pipeline0/pull.h>
#include <nng/protocol/pipeline0/push.h>
typedef nng_socket end;

static end open_pull(const char *url) {
	end e;
	check(!nng_pull0_open(&e) && !nng_listen(e, url, NULL, 0), "listen");
	return e;
}
static end open_push(const char *url) {
	end e;
	check(!nng_push0_open(&e), "open");
	nng_socket_set_int(e, NNG_OPT_SENDBUF, 1024);
	nng_socket_set_ms(e, NNG_OPT_RECONNMINT, 10);
	check(!nng_dial(e, url, NULL, NNG_FLAG_NONBLOCK), "dial");
	return e;
}
static void put(end e, char *b, size_t n) { check(!nng_send(e, b, n, 0), "send"); }
static void get(end e, char *b, size_t n) { check(!nng_recv(e, b, &n, 0), "receive"); }

#elif defined(NANOMSG)
#include <nanomsg/nn.h>
#include <nanomsg/pipeline.h>
#include <nanomsg/tcp.h>
typedef int end;

static end tuned(int protocol) {
	int e = nn_socket(AF_SP, protocol), size = KERNEL_BUFFER, on = 1;
	nn_setsockopt(e, NN_SOL_SOCKET, NN_SNDBUF, &size, sizeof size);
	nn_setsockopt(e, NN_SOL_SOCKET, NN_RCVBUF, &size, sizeof size);
	nn_setsockopt(e, NN_TCP, NN_TCP_NODELAY, &on, sizeof on);
	return e;
}
static end open_pull(const char *url) {
	end e = tuned(NN_PULL);
	check(nn_bind(e, url) >= 0, "listen");
	return e;
}
static end open_push(const char *url) {
	end e = tuned(NN_PUSH);
	check(nn_connect(e, url) >= 0, "dial");
	return e;
}
static void put(end e, char *b, size_t n) { check(nn_send(e, b, n, 0) >= 0, "send"); }
static void get(end e, char *b, size_t n) { check(nn_recv(e, b, n, 0) == (int)n, "receive"); }

#elif defined(ZMQ)
#include <zmq.h>
typedef void *end;

// The variant is the high-water mark, with 1 MiB kernel buffers, or "default".
static end tuned(int type) {
	static void *context;
	if (!context) context = zmq_ctx_new();
	end e = zmq_socket(context, type);
	int mark = atoi(variant), size = KERNEL_BUFFER;
	if (mark) {
		zmq_setsockopt(e, ZMQ_SNDHWM, &mark, sizeof mark);
		zmq_setsockopt(e, ZMQ_RCVHWM, &mark, sizeof mark);
		zmq_setsockopt(e, ZMQ_SNDBUF, &size, sizeof size);
		zmq_setsockopt(e, ZMQ_RCVBUF, &size, sizeof size);
	}
	return e;
}
static end open_pull(const char *url) {
	end e = tuned(ZMQ_PULL);
	check(!zmq_bind(e, url), "listen");
	return e;
}
static end open_push(const char *url) {
	end e = tuned(ZMQ_PUSH);
	check(!zmq_connect(e, url), "dial");
	return e;
}
static void put(end e, char *b, size_t n) { check(zmq_send(e, b, n, 0) >= 0, "send"); }
static void get(end e, char *b, size_t n) { check(zmq_recv(e, b, n, 0) == (int)n, "receive"); }

#else
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/un.h>
typedef int end;

static int resolve(const char *url, struct sockaddr_storage *a, socklen_t *size) {
	memset(a, 0, sizeof *a);
	if (!strncmp(url, "ipc://", 6)) {
		struct sockaddr_un *un = (void *)a;
		un->sun_family = AF_UNIX;
		strncpy(un->sun_path, url + 6, sizeof un->sun_path - 1);
		*size = sizeof *un;
	} else {
		struct sockaddr_in *in = (void *)a;
		in->sin_family = AF_INET;
		in->sin_addr.s_addr = htonl(INADDR_LOOPBACK);
		in->sin_port = htons(atoi(strrchr(url, ':') + 1));
		*size = sizeof *in;
	}
	return socket(a->ss_family, SOCK_STREAM, 0);
}

// One connection serves both directions, which is a bare socket's best case.
static end connection = -1;
static int listener = -1;

static end open_pull(const char *url) {
	struct sockaddr_storage a;
	socklen_t size;
	if (connection >= 0) return connection;
	listener = resolve(url, &a, &size);
	int on = 1;
	setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
	check(!bind(listener, (void *)&a, size) && !listen(listener, 1), "listen");
	connection = accept(listener, NULL, NULL);
	setsockopt(connection, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
	return connection;
}
static end open_push(const char *url) {
	struct sockaddr_storage a;
	socklen_t size;
	int on = 1;
	while (connection < 0) {
		connection = resolve(url, &a, &size);
		if (connect(connection, (void *)&a, size)) {
			close(connection);
			connection = -1;
			usleep(10000);
		}
	}
	setsockopt(connection, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
	return connection;
}
static void put(end e, char *b, size_t n) { check(send(e, b, n, 0) == (ssize_t)n, "send"); }
static void get(end e, char *b, size_t n) {
	int flags = strcmp(variant, "spin") ? MSG_WAITALL : MSG_DONTWAIT;
	while (n) {
		ssize_t got = recv(e, b, n, flags);
		check(got > 0 || (got < 0 && errno == EAGAIN), "receive");
		if (got > 0) n -= got;
	}
}
#endif

static double now(void) {
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec + t.tv_nsec * 1e-9;
}

static double receive_for(end in, char *b, size_t size, double seconds) {
	double start = now(), spent;
	long count = 0;
	do {
		for (int i = 0; i < 256; i++) get(in, b, size);
		count += 256;
	} while ((spent = now() - start) < seconds);
	return count / spent;
}

static int ascending(const void *a, const void *b) {
	double x = *(const double *)a, y = *(const double *)b;
	return (x > y) - (x < y);
}

static long ping_for(end out, end in, char *b, size_t size, double seconds, double *micros) {
	long count = 0;
	for (double start = now(), last = start; last - start < seconds && count < MAX_SAMPLES; count++) {
		put(out, b, size);
		get(in, b, size);
		double t = now();
		micros[count] = (t - last) * 1e6;
		last = t;
	}
	return count;
}

int main(int argc, char **argv) {
	if (argc != 7) {
		fputs("usage: peer VARIANT ROLE URL BACK_URL SIZE SECONDS\n", stderr);
		return 2;
	}
	variant = argv[1];
	const char *role = argv[2], *url = argv[3], *back = argv[4];
	size_t size = atol(argv[5]);
	double seconds = atof(argv[6]);
	char *b = malloc(size);
	memset(b, 'x', size);

	if (!strcmp(role, "source")) {
		for (end out = open_push(url);;) put(out, b, size);
	} else if (!strcmp(role, "sink")) {
		end in = open_pull(url);
		get(in, b, size);
		receive_for(in, b, size, WARM_UP);
		printf("{\"rate\":%f}\n", receive_for(in, b, size, seconds));
	} else if (!strcmp(role, "echo")) {
		end in = open_pull(url);
		for (end out = open_push(back);;) {
			get(in, b, size);
			put(out, b, size);
		}
	} else {
		end out = open_push(url), in = open_pull(back);
		double *micros = malloc(MAX_SAMPLES * sizeof *micros), sum = 0;
		ping_for(out, in, b, size, 1e-9, micros);
		ping_for(out, in, b, size, WARM_UP, micros);
		long n = ping_for(out, in, b, size, seconds, micros);
		qsort(micros, n, sizeof *micros, ascending);
		for (long i = 0; i < n; i++) sum += micros[i];
		printf("{\"mean\":%f,\"p50\":%f,\"p99\":%f,\"p999\":%f}\n", sum / n, micros[n / 2], micros[n * 99 / 100], micros[n * 999 / 1000]);
	}
	fflush(stdout);
	_exit(0);
}
