fn main() -> std::process::ExitCode {
    manticore_auth::run()
}
