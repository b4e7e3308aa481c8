// The shell asks the program itself at each Tab, so a script that was saved never goes stale.
import { Argument, type Command } from "commander";

const ASK = "tooldb-node complete --";

/** Each script falls back on file names where the program offers nothing. */
const SCRIPTS = {
  bash: `_tooldb_node() {
  local IFS=$'\\n'
  COMPREPLY=($(${ASK} "\${COMP_WORDS[@]:1:COMP_CWORD}" | cut -f1))
}
complete -o default -F _tooldb_node tooldb-node`,
  zsh: `#compdef tooldb-node
_tooldb-node() {
  local -a offers=(\${(f)"$(${ASK} "\${(@)words[2,CURRENT]}" | tr '\\t' :)"})
  if (( $#offers )); then _describe tooldb-node offers; else _files; fi
}
if [[ $funcstack[1] == _tooldb-node ]]; then _tooldb-node; else compdef _tooldb-node tooldb-node; fi`,
  fish: `function __tooldb_node
  set -l word (commandline -ct)
  set -l offers (${ASK} (commandline -opc)[2..] "$word")
  if set -q offers[1]; printf '%s\\n' $offers; else; __fish_complete_path "$word"; end
end
complete -c tooldb-node -f -a '(__tooldb_node)'`,
};

type Offer = [word: string, description: string];

export function completionCommands(program: Command): void {
  program
    .command("completion")
    .description("print the script that completes commands and flags in a shell")
    .addArgument(new Argument("<shell>").choices(Object.keys(SCRIPTS)))
    .action((shell: keyof typeof SCRIPTS) => void process.stdout.write(`${SCRIPTS[shell]}\n`));

  program.command("complete [words...]", { hidden: true }).action((words: string[]) => {
    const typed = words.pop() ?? "";
    const offers = offersAfter(program, words, typed).filter(([word]) => word.startsWith(typed));
    process.stdout.write(offers.map((offer) => `${offer.join("\t")}\n`).join(""));
  });
}

function offersAfter(program: Command, words: string[], typed: string): Offer[] {
  const help = program.createHelp();
  let command = program;
  for (const word of words) command = command.commands.find((c) => c.name() === word) ?? command;
  // A subcommand also takes the flags of its group, as in `peers connect --json`.
  const inherited = command.parent && command.parent !== program ? command.parent.options : [];
  const options = [...help.visibleOptions(command), ...inherited];
  const choices = (list: string[] = []): Offer[] => list.map((choice) => [choice, ""]);

  const awaiting = options.find(({ long, required }) => required && long === words.at(-1));
  if (awaiting) return choices(awaiting.argChoices);
  if (typed.startsWith("-"))
    return options.map(({ long = "", description }) => [long, description]);
  return [
    ...help.visibleCommands(command).map((each): Offer => [each.name(), each.description()]),
    ...choices(command.registeredArguments[0]?.argChoices),
  ];
}
