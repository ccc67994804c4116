//! The nginx configuration of `examples/searchd`, in front of a real server.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::support::accounts::{ADMIN, ADMIN_PASSWORD};
use crate::support::manifests::{may, user};
use crate::support::ports::Ports;
use crate::support::process::Running;
use crate::support::server::Builder;
use crate::support::{CliFixture, Server, eventually};

const CONFIGURATION: &str = include_str!("../../examples/searchd/nginx.conf");
const PACKAGED_BUDDY: &str = "manticore-executor -n /usr/share/manticore/modules/manticore-buddy/src/main.php";
const HIDDEN: &str = "confidential";

const PYTHON_CLIENT: &str = r#"
import os, manticoresearch as m
env = os.environ
for login in [dict(username='app', password=env['PASSWORD']), dict(access_token=env['TOKEN'])]:
    with m.ApiClient(m.Configuration(host=env['URL'], **login)) as client:
        index, search, utils = m.IndexApi(client), m.SearchApi(client), m.UtilsApi(client)
        index.insert({'table': 'products', 'id': 1, 'doc': {'title': 'lamp', 'price': 1}})
        index.replace({'table': 'products', 'id': 1, 'doc': {'title': 'desk lamp', 'price': 2}})
        index.update({'table': 'products', 'id': 1, 'doc': {'price': 3}})
        index.bulk('{"insert": {"table": "products", "id": 2, "doc": {"title": "desk"}}}\n')
        index.delete({'table': 'products', 'id': 2})
        hits = search.search({'table': 'products', 'query': {'match': {'title': 'desk'}}}).hits.hits
        print([(hit.source['title'], hit.source['price']) for hit in hits])
        print(search.percolate('alerts', {'query': {'percolate': {'document': {'title': 'confidential'}}}}).hits.total)
        utils.sql('DELETE FROM products WHERE id > 0')
        print(search.search({'table': 'products'}).hits.total)
        try:
            search.search({'table': 'orders'})
        except m.ApiException as error:
            print(error.status)
"#;

struct Fixture {
    nginx: Option<Running>,
    address: SocketAddr,
    server: Server,
    cli: CliFixture,
    _ports: Ports,
}

impl Fixture {
    /// Only addresses and the folder of temporary files differ from the example.
    fn start(builder: Builder) -> Self {
        let server = builder.tables(&["orders"]).start();
        server.admin("CREATE TABLE products (title text, price int)");
        server.admin("CREATE TABLE alerts (title text) type='pq'");
        server.admin(&format!("INSERT INTO orders VALUES (1, '{HIDDEN}')"));
        server.admin(&format!("INSERT INTO alerts (id, query) VALUES (1, '{HIDDEN}')"));
        let cli = CliFixture::over_sql(&server);
        let app = user("app", &format!("token: {{}}, {}", may("read products, write products, read alerts")));
        cli.declare(&[app, user("auditor", &may("read *")), user("ruleless", "")]).converge();

        let ports = Ports::claim(server.address.ip());
        let address = SocketAddr::new(server.address.ip(), ports.http());
        let configuration = CONFIGURATION
            .replace("listen 9308", &format!("listen {address}"))
            .replace("127.0.0.1:9318", &server.http_address.to_string())
            .replace("/tmp/", &format!("{}/", cli.root().display()));
        cli.write("nginx.conf", configuration);
        // As one process, so that nothing is left when the test ends.
        let flags = ["-e", "stderr", "-g", "daemon off; master_process off;", "-c"];
        let mut nginx = cli.program("nginx").args(flags).args([cli.path("nginx.conf")]).spawn();
        eventually("nginx listens", || {
            assert!(nginx.is_running(), "{}", nginx.stderr());
            TcpStream::connect(address).is_ok()
        });
        Self { nginx: Some(nginx), address, server, cli, _ports: ports }
    }

    /// `target` may be followed by more headers, each on a line.
    fn post(&self, address: SocketAddr, name: &str, target: &str, body: &str) -> (u16, String) {
        let password = if name == ADMIN { ADMIN_PASSWORD.to_owned() } else { self.cli.password(name) };
        let login = BASE64_STANDARD.encode(format!("{name}:{password}"));
        let (path, headers) = target.split_once('\n').unwrap_or((target, "Accept: */*"));
        let kind = if path.ends_with("bulk") { "x-ndjson" } else { "json" };
        let request = format!(
            "POST {path} HTTP/1.0\r\n{headers}\r\nAuthorization: Basic {login}\r\n\
             Content-Type: application/{kind}\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        let mut stream = TcpStream::connect(address).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        (reply.split(' ').nth(1).unwrap().parse().unwrap(), reply)
    }

    fn check_the_python_client(&self) {
        let python = self.cli.program("python3").args(["-c", PYTHON_CLIENT]);
        let python = python.env("PYTHONPATH", std::env::var_os("PYTHONPATH").unwrap_or_default());
        let python = python.env("PASSWORD", self.cli.password("app")).env("TOKEN", self.cli.token("app"));
        let output = python.env("URL", format!("http://{}", self.address)).run().success();
        assert_eq!(output.stdout, "[('desk lamp', 3)]\n1\n0\n403\n".repeat(2));
    }

    /// The administrator's turn shows that the request is a sound one, and that nginx passes it.
    fn check_that_the_server_guards_each_open_route(&self) {
        let document = |id: u8| format!(r#"{{"table": "products", "id": {id}, "doc": {{"price": 1}}}}"#);
        let mut requests = vec![
            ("/sql".to_owned(), "SELECT * FROM orders".to_owned()),
            ("/sql?raw_response=false".into(), "SELECT * FROM orders".into()),
            ("/sql?mode=raw".into(), "SELECT * FROM orders".into()),
            ("/sql?raw_response=true".into(), "SHOW USERS".into()),
            ("/_bulk".into(), "{\"index\": {\"_index\": \"products\", \"_id\": \"9\"}}\n{\"price\": 1}\n".into()),
        ];
        for (prefix, id) in [("", 10), ("/json", 20)] {
            let of_prefix = [
                ("search", r#"{"table": "orders"}"#.to_owned()),
                ("insert", document(id)),
                ("create", document(id + 1)),
                ("index", document(id)),
                ("replace", document(id)),
                ("update", document(id)),
                ("delete", format!(r#"{{"table": "products", "id": {id}}}"#)),
                ("bulk", format!("{{\"insert\": {}}}\n", document(id))),
                ("pq/alerts/search", String::new()),
                ("pq/alerts/doc/2?refresh=1", r#"{"query": {"match": {"title": "a"}}}"#.into()),
                ("pq/alerts/_delete_by_query", r#"{"id": [2]}"#.into()),
            ];
            requests.extend(of_prefix.map(|(route, body)| (format!("{prefix}/{route}"), body)));
        }
        for (route, body) in requests {
            let (status, reply) = self.post(self.address, "ruleless", &route, &body);
            assert!(status == 403 && reply.contains("Permission denied"), "{route}: {reply}");
            let (status, reply) = self.post(self.address, ADMIN, &route, &body);
            assert_eq!(status, 200, "{route}: {reply}");
        }
    }

    fn check_that_a_user_without_rules_reads_and_grants_nothing(&self) {
        for target in ["/orders/_search", "/search\nEndpoint: orders/_search"] {
            let (_, reply) = self.post(self.server.http_address, "ruleless", target, "{}");
            assert!(reply.contains(HIDDEN), "without nginx the gap is open: {reply}");
        }
        let closed = "/orders/_search /orders/_search/ /orders/%5Fsearch //orders/_search /search/../orders/_search \
            /orders/_search/../../search /orders/_search?/search /orders/_search#/search http://localhost/orders/_search \
            /_search /_msearch /_mget /orders/_doc/1 /orders/_count /orders/_update/1 /orders/_bulk /pq/orders/_search \
            /cli /cli/ /CLI /%63li /./cli /cli?/sql /cli_json /sql/../cli /sql?full_url=/cli /sql?mode=raw&endpoint=cli \
            /SEARCH /search/ /%73earch /autocomplete /token /metrics /";
        let bodies = ["{}", "SELECT * FROM orders", "GRANT admin ON * TO 'ruleless'"];
        for body in bodies {
            for route in closed.split_whitespace() {
                let (status, reply) = self.post(self.address, "ruleless", route, body);
                assert!(status == 403 && reply.contains("this route is closed"), "{route}: {reply}");
            }
            for target in ["/search\nEndpoint: orders/_search", "/sql\nEndpoint: cli", "/sql\nfull_url: /cli", "/sql"] {
                for body in [body.to_owned(), format!("mode=raw&query={body}&endpoint=cli&full_url=/cli")] {
                    let (_, reply) = self.post(self.address, "ruleless", target, &body);
                    assert!(!reply.contains(HIDDEN), "{target}: {reply}");
                }
            }
        }
        assert_eq!(self.server.rules("ruleless"), []);
    }

    fn check_verify(&self) {
        let verify = |address: SocketAddr| self.cli.run(&format!("verify --http-port {}", address.port())).success();
        verify(self.server.http_address).says("warning[unchecked-http-route]");
        verify(self.address).never_says("unchecked-http-route").says("warning[unchecked-join]");
    }

    fn check_all(mut self) {
        self.check_the_python_client();
        self.check_that_the_server_guards_each_open_route();
        self.check_that_a_user_without_rules_reads_and_grants_nothing();
        self.check_verify();
        self.nginx.take().unwrap().terminate().never_says(&self.cli.password("app"));
    }
}

#[test]
#[ignore = "needs a real searchd, nginx, and Python with the package manticoresearch"]
fn real_searchd_behind_nginx_serves_clients_and_keeps_to_its_rules() {
    Fixture::start(Server::real()).check_all();
}

#[test]
#[ignore = "needs the same, and Buddy: Manticore's package, or its command in MANTICORE_BUDDY"]
fn real_searchd_with_buddy_behind_nginx_serves_clients_and_keeps_to_its_rules() {
    let buddy = std::env::var("MANTICORE_BUDDY").unwrap_or_else(|_| PACKAGED_BUDDY.to_owned());
    let fixture = Fixture::start(Server::real().setting("buddy_path", &format!("{buddy} --disable-telemetry")));
    eventually("without nginx, Buddy reads for a user without rules", || {
        fixture.post(fixture.server.http_address, "ruleless", "/cli", "SELECT * FROM orders").1.contains(HIDDEN)
    });
    fixture.check_all();
}
