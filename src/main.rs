//! The `genie-slack` command.

fn main() -> std::process::ExitCode {
    genie_slack::main()
}
